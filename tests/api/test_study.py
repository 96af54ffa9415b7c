"""The command line that every diagram shares."""

import json
import sys
import xml.etree.ElementTree as ElementTree
from typing import Literal

import pandas as pd
import pytest

import orelink as ol
from orelink import command
from orelink.blocks.signals import WhiteNoise
from support import Bin, ode

FILES = ["diagram.svg", "report.html", "scopes.png", "signals.csv", "summary.json"]


def build(size: Literal["small", "large"] = "small", feed_rate: float = 1.0, noisy: bool = False):
    bd = ol.Diagram("hopper", time=10, dt=1)
    feed = bd.add(WhiteNoise(period=1, name="feed")) if noisy else bd.CONSTANT(feed_rate, name="feed")
    bd.scope("Out", unit="t/h", discharge=bd.add(Bin(residence_time={"small": 1, "large": 10}[size], name="bin"), feed))
    return bd


def run(*arguments, build=build):
    ol.main(build, lambda result: {"last": (result["discharge"][-1], "t/h")}, list(map(str, arguments)))


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_main_job_writes_its_files(tmp_path, capsys):
    command.main(["run", "dms_circuit", "--out", str(tmp_path), "--set", "density_setpoint.on=1480", "--dt", "1 min"])

    table, written = pd.read_csv(tmp_path / "signals.csv"), summary(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == FILES
    assert {"time [s]", "medium_density [kg/m^3]", "product_ash [%]", "yield [%]", "tank_level [m]"} <= set(table)
    assert table["time [s]"].tolist() == list(range(0, 1801, 60))
    assert table["medium_density [kg/m^3]"].iloc[-1] == pytest.approx(1480, abs=0.05)
    assert table["product_ash [%]"].iloc[0] == pytest.approx(14.5311, abs=1e-4)
    assert written["format"] == 1
    assert written["figures"]["mass_balance_error"]["value"] < 1e-6
    assert {"ash_fit", "ash_correlation"} <= written["figures"].keys()
    assert written["run"]["parameters"] == {"density_setpoint.on": "1480"}
    assert written["run"]["version"] == ol.__version__
    assert "product_ash [%]" in capsys.readouterr().out
    assert "sizing_screen" in "".join(ElementTree.parse(tmp_path / "diagram.svg").getroot().itertext())


def test_with_no_screen_it_saves_and_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    run()

    assert sorted(path.name for path in (tmp_path / "out" / "hopper").iterdir()) == FILES
    assert "There is no screen" in capsys.readouterr().out


def test_the_arguments_of_build_are_flags(tmp_path):
    run(
        "--out",
        tmp_path,
        "--size",
        "large",
        "--feed-rate",
        "36 t/h",
        "--time",
        "1 min",
        "--solver",
        "ode4",
        "--step",
        0.1,
    )

    assert summary(tmp_path)["figures"]["last"] == {"value": pytest.approx(36 * (1 - 0.00247875218)), "unit": "t/h"}
    assert summary(tmp_path)["run"]["solver"] == "ode4"


def test_the_seed_decides_the_noise(tmp_path):
    def last(seed):
        run("--out", tmp_path, "--noisy", "--seed", seed)
        return summary(tmp_path)["figures"]["last"]

    assert last(1) == last(1) != last(2)


def test_list_shows_parameters_with_their_units_and_signals(capsys):
    command.main(["run", "dms_circuit", "--list", "--set", "tank.area=12"])

    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {"tank.area 12 m^2", "feed.ash 32 %", "density_setpoint.on 1500", "cyclone.overflow.coal.ash %"} <= set(
        lines
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "bin.residence=3"], "bin.residence_time"),
        (["--set", "bin.residence_time=-3"], "must be above 0 s"),
        (["--set", "bin.residence_time=3 kg"], "wrong dimension"),
        (["--set", "feed.value=1,5"], "decimal point"),
        (["--set", "feed.value=nan"], "feed.value"),
        (["--set", "bin.residence_time"], "has no value"),
        (["--time", "soon"], "Cannot read 'soon'"),
        (["--solver", "rk4"], "ode4"),
        (["--size", "huge"], "small"),
        (["--tme", "3"], "--time"),
        (["--dt", "1e-9"], "Lengthen dt"),
    ],
)
def test_a_mistake_ends_with_a_short_message_and_no_files(tmp_path, capsys, arguments, message):
    with pytest.raises(SystemExit) as stopped:
        run("--out", tmp_path / "results", *arguments)

    error = capsys.readouterr().err
    assert stopped.value.code == 2
    assert message in error
    assert len(error.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_a_file_in_the_way_of_the_folder_is_refused_and_kept(tmp_path, capsys):
    (tmp_path / "results").write_text("mine")

    with pytest.raises(SystemExit):
        run("--out", tmp_path / "results" / "today")

    assert "is a file" in capsys.readouterr().err
    assert (tmp_path / "results").read_text() == "mine"


def test_a_failed_run_keeps_its_log_and_says_that_it_is_not_complete(tmp_path, capsys):
    with pytest.raises(SystemExit) as stopped:
        run("--out", tmp_path, "--time", 2, "--dt", 0.3, build=lambda: ode(lambda t, x: x * x, 1.0))

    assert stopped.value.code == 1
    assert "Error: At t = " in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "signals.csv")["x"].tolist() == pytest.approx([1, 1 / 0.7, 2.5, 10], rel=1e-4)
    assert summary(tmp_path)["run"]["complete"] is False


@pytest.mark.parametrize("ending", ["def build():\n    return bd", ""])
def test_orelink_runs_a_users_script(tmp_path, monkeypatch, ending):
    monkeypatch.setattr("sys.argv", [])
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "mine.py").write_text(f"import orelink as ol\nbd = ol.Diagram()\nbd.TIME(name='clock')\n{ending}")

    command.main(["run", str(tmp_path / "mine.py"), "--time", "2", "--dt", "1", "--out", str(tmp_path)])

    assert (tmp_path / "signals.csv").read_text() == "time [s],clock\n0,0\n1,1\n2,2\n"


def test_orelink_lists_its_diagrams_and_offers_them_for_a_wrong_name(capsys):
    command.main(["list"])
    with pytest.raises(SystemExit):
        command.main(["run", "dms"])

    assert all("dms_circuit" in printed for printed in capsys.readouterr())


def test_a_new_diagram_runs_and_never_replaces_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [])
    monkeypatch.setattr("sys.path", list(sys.path))

    command.main(["new", "sump"])
    command.main(["run", "sump.py", "--time", "1 h"])

    last = pd.read_csv("out/sump/signals.csv").iloc[-1]
    assert [last["level [m]"], last["inflow [m^3/h]"]] == pytest.approx([1.5, 72 * 1.5**0.5], rel=1e-5)
    for name, message in [("sump", "there already"), ("numpy", "module"), ("my plant", "letters")]:
        with pytest.raises(SystemExit):
            command.main(["new", name])
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "words"),
    [([], "SagMill"), (["coal"], "MediumTank"), (["sagmill"], "diameter 7.12 m above 0 m"), (["GAIN"], "from bdsim")],
)
def test_orelink_describes_its_blocks(capsys, name, words):
    command.main(["blocks", *name])

    assert words in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(("backend", "is_live"), [("TkAgg", True), ("agg", False)])
def test_the_scopes_are_live_when_there_is_a_screen(tmp_path, monkeypatch, backend, is_live):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.pyplot.get_backend", lambda: backend)
    closed = []
    monkeypatch.setattr("orelink.scopes.plotting.LiveScopes.close", lambda self: closed.append(self))

    run()

    assert bool(closed) == is_live
