"""A dense-medium drum through a step of its medium density, with its partition and washability curves.

The step, the residence time and the sharpness are from Meyer and Craig's model of a Wemco drum. The feed rate is
assumed and the coal is invented; --washability reads a float-and-sink table of your own.
"""

from pathlib import Path
from typing import Literal

import matplotlib.pyplot as plt
import numpy as np

import orelink as ol
from orelink.blocks import coal

Model = Literal["conserving", "published"]


def read_coal(path: Path | None) -> coal.Washability:
    return coal.ASSUMED_DRUM_COAL if path is None else coal.Washability.read(path)


def build(drum: Model = "conserving", washability: Path | None = None) -> ol.Diagram:
    bd = ol.Diagram("dms_drum", time=90, dt=0.1, at_rest=True)
    table = read_coal(washability)

    density = bd.STEP(T=20, off=1600.0, on=1640.0, name="medium_density")
    feed = bd.add(coal.CoalFeed(rate="300 t/h", ash=table.curves()["floats_ash"].iloc[-1], name="feed"))
    model = coal.Drum(washability=table, name="drum") if drum == "conserving" else coal.PublishedDrum(name="drum")
    separator = bd.add(model, feed, density)

    bd.scope("Medium density", medium_density=density, unit="kg/m^3")
    bd.scope("Yield", yield_=separator.mass_yield)
    bd.scope("Product ash", product_ash=separator.product_ash)
    bd.scope("Discard ash", discard_ash=separator.sinks.ash)
    return bd


def figures(result: ol.Result, drum: Model = "conserving", washability: Path | None = None) -> ol.Figures:
    """The drum's partition at its starting density, beside the paper's curve and the coal's washability."""
    start = result["medium_density"][0]
    densities = np.linspace(min(start - 200, 1400), start + 200, 25)
    changes = {name: value for name, value in result.parameters.items() if name.startswith(("drum.", "feed."))}
    ours = coal.partition_curve(
        build(drum, washability), "drum", densities, parameters=changes | {"medium_density.off": start}
    )
    paper, curves = coal.PublishedPartition(), read_coal(washability).curves()

    with ol.plot_style():
        picture, (left, right) = plt.subplots(1, 2, figsize=(11, 4))
        shares = np.linspace(0.001, 1, 300)
        left.plot(ours.density, 100 * ours.floats, label=f"simulated, medium at {start:.0f} kg/m³")
        left.plot(paper.density_at(shares), 100 * shares, label="published fit, medium not stated")
        left.set(title="Partition", xlabel="particle density [kg/m³]", ylabel="share that floats [%]", ylim=(-3, 125))
        for name, curve in curves.items():
            right.plot(curve.index, 100 * curve, "o-", label=name.replace("_", " "), markersize=4)
        right.set(
            title="Washability" if washability else "Washability of the invented coal",
            xlabel="density of the cut [kg/m³]",
            ylabel="%",
        )
        left.legend()
        right.legend()
    return {
        "cut_point": (ours.cut_point, "kg/m^3"),
        "epm": (ours.epm, "kg/m^3"),
        "published_cut_point": (paper.cut_point, "kg/m^3"),
        "published_epm": (paper.epm, "kg/m^3"),
        "curves": picture,
    }


if __name__ == "__main__":
    ol.main(build, figures)
