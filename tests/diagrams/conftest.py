import json

import pytest

from orelink import command


@pytest.fixture
def run(tmp_path):
    """Runs a shipped diagram from the command line into tmp_path, and gives the figures of its summary."""

    def run(name, *flags):
        command.main(["run", name, "--out", str(tmp_path), *map(str, flags)])
        return {
            name: entry["value"]
            for name, entry in json.loads((tmp_path / "summary.json").read_text())["figures"].items()
        }

    return run
