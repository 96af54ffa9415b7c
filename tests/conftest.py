import os

from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Each core has a worker already, so threads of linear algebra would only fight over them. The workers inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
