"""Programs written for a release keep working, and what it stored stays readable."""

import json
from pathlib import Path

import pandas as pd
import pytest

import orelink as ol
import public_interface
from orelink import command

STORED = Path(__file__).with_name("stored") / "format_1"
"""From: orelink run dms_circuit --dt "1 min" --set density_setpoint.on=1480. Never make these files again."""


def test_the_public_names_and_signatures_are_those_on_the_list():
    listed, offered = set(public_interface.LIST.read_text(encoding="utf-8").splitlines()), set(public_interface.lines())

    assert listed - offered == set(), "These may only grow, by an optional argument, a port or a parameter at the end."
    assert offered - listed == set(), "If these are to be kept for good, run tests/public_interface.py."


def test_a_stored_log_is_read_in_si_and_drives_a_diagram(tmp_path):
    table = ol.read_table(STORED / "signals.csv")

    assert table.index.tolist() == list(range(0, 1801, 60))
    assert table.loc[0, ["medium_density", "product_ash", "fines"]].tolist() == pytest.approx(
        [1450, 0.1453, 9.42], rel=1e-3
    )
    command.main(["run", "dms_circuit", "--inputs", str(STORED / "signals.csv"), "--out", str(tmp_path)])
    assert ol.read_table(tmp_path / "signals.csv")["medium_density"].iloc[-1] == pytest.approx(1480, abs=0.05)


def test_a_stored_summary_is_enough_to_repeat_its_run_and_every_entry_keeps_its_meaning(tmp_path):
    old = json.loads((STORED / "summary.json").read_text())
    flags = [
        f"--{name}={value}"
        for name, value in (
            old["run"]["options"] | {name: old["run"][name] for name in ("rtol", "atol", "seed")}
        ).items()
    ]
    flags += [f"--set={name}={value}" for name, value in old["run"]["parameters"].items()]

    command.main(
        ["run", old["run"]["diagram"], *flags, "--time", str(old["run"]["end"]), "--dt", "60", "--out", str(tmp_path)]
    )

    new = json.loads((tmp_path / "summary.json").read_text())
    assert (new["format"], {name: type(new["run"][name]) for name in old["run"]}) == (
        1,
        {name: type(value) for name, value in old["run"].items()},
    )
    for name, figure in old["figures"].items():
        assert new["figures"][name] == {
            "value": pytest.approx(figure["value"], rel=1e-4, abs=1e-6),
            "unit": figure["unit"],
        }
    stored = pd.read_csv(STORED / "signals.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "signals.csv")[stored.columns], stored, rtol=1e-4, atol=0.01, check_dtype=False
    )
