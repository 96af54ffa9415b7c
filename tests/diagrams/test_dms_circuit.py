"""The whole circuit, against an independent run of the same equations by RK4 at 0.25 s."""

import numpy as np
import pytest

import orelink as ol
from orelink.diagrams import dms_circuit


@pytest.fixture(scope="module")
def circuit():
    return ol.compile(dms_circuit.build(), watch=["tank.outlet"])


@pytest.fixture(scope="module", params=[{}, {"solver": "ode4", "step": 0.25}, {"solver": "rodas4"}], ids=str)
def run(circuit, request):
    return circuit.run(**request.param)


def test_it_starts_at_rest_with_its_delay_lines_full(run):
    before = run.t < 360

    np.testing.assert_allclose(run["water_valve"][before], 0.4125, atol=5e-5)
    np.testing.assert_allclose(run["tank_level"][before], 0.99814, atol=5e-6)
    np.testing.assert_allclose(run["tank.outlet.density"][before], 1461.5385, atol=1e-3)
    assert run["tank.outlet.density"][0] == pytest.approx(1461.5385, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "values", "last_digit"),
    [
        ("product_ash", [0.14531, 0.14531, 0.15812, 0.15959, 0.15962, 0.15962], 1e-5),
        ("yield", [0.4649, 0.4649, 0.5547, 0.5644, 0.5646, 0.5646], 1e-4),
        ("water_valve", [0.4125, 0.4125, 0, 0.4185, 0.4168, 0.4091], 1e-4),
        ("tank_level", [0.998, 0.998, 0.722, 0.764, 0.822, 0.865], 1e-3),
    ],
)
def test_the_step_test_every_five_minutes(run, name, values, last_digit):
    np.testing.assert_allclose(
        run[name][:1501:300], values, rtol=0, atol=0.55 * last_digit
    )  # 0.8215 is printed as 0.822


def test_the_extremes_and_the_settling_time(run):
    unsettled = run.t[abs(run["medium_density"] - 1500) > 1]

    assert run["medium_density"].max() == pytest.approx(1502.9, abs=0.05)
    assert unsettled[-1] - 360 == pytest.approx(352, abs=1)
    assert run["tank_level"].min() == pytest.approx(0.691, abs=5e-4)


def test_the_figures_of_the_calibration(run):
    figures = dms_circuit.figures(run)

    assert figures["ash_rms_error"][0] == pytest.approx(0.00125, abs=5e-6)
    assert figures["ash_correlation"][0] == pytest.approx(0.98, abs=0.005)
    assert figures["ash_fit"][0] == pytest.approx(1 - 0.00125 / np.std(dms_circuit.ASSAYS), abs=1e-3)


def test_mass_closes(run):
    assert len(run.balance) == 7
    assert run.mass_balance_error < 1e-6
    assert run.balance["coal"].inflow == pytest.approx(66.34 * (600 + 0.85 * 1200))


def test_a_step_down_lifts_the_level(circuit):
    run = circuit.run(parameters={"density_setpoint.on": 1400})

    assert run["tank_level"].max() == pytest.approx(1.444, abs=5e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"feed_rate.on": 0},
        {"feed_rate.off": 0},
        {"density_setpoint.off": 1550},
        {"feed.ash": "40 %"},
        {"supply_line.delay": 0},
    ],
    ids=str,
)
def test_other_scenarios_start_at_their_own_rest_and_close(circuit, changes):
    run = circuit.run(parameters=changes)

    assert np.ptp(run["tank_level"][:360]) < 1e-5
    assert run.mass_balance_error < 1e-6


@pytest.mark.parametrize(
    ("changes", "alarm"),
    [({"tank.area": 0.28}, r"At t = 38\d.* tank ran empty"), ({"density_setpoint.on": 1300}, r"tank overflowed\.$")],
)
def test_the_tank_reports_its_limits_and_mass_still_closes(circuit, changes, alarm):
    with pytest.warns(ol.OrelinkWarning, match=alarm):
        run = circuit.run(parameters=changes)

    assert run.mass_balance_error < 1e-6


def test_the_published_cyclone_does_not_separate_and_its_leak_shows_in_the_audit():
    run = ol.simulate(dms_circuit.build(cyclone="published"))

    assert run["product_ash"][[0, -1]] == pytest.approx(0.32, abs=3e-4)
    assert run["yield"][[0, -1]] == pytest.approx(2 / 3, abs=1e-3)
    assert run.mass_balance_error > 1e-4
