import numpy as np
import pytest
from scipy.special import lambertw

import orelink as ol
from orelink.blocks.coal import Coal, Medium
from orelink.blocks.signals import SampleAndHold, TransportDelay, VariableDelay
from support import assert_close, driven, ode


@pytest.mark.parametrize("delay", [0, 1e-7, 0.01, 3.3, 1000])
def test_a_delayed_sine_is_as_accurate_as_the_solver(delay):
    run = ol.simulate(driven(TransportDelay(delay=delay), lambda t: np.sin(t) + 2), 200)

    assert_close(run["block"], np.sin(np.maximum(run.t - delay, 0)) + 2)


@pytest.mark.parametrize("options", [{}, {"solver": "rodas4"}, {"solver": "ode4", "step": 0.05}, {"solver": "RK45"}])
@pytest.mark.parametrize("delay", [0, 1e-6, 0.01, 0.2])
def test_feedback_through_a_delay_shorter_than_the_step_decays_at_the_right_rate(delay, options):
    bd = ol.Diagram()
    state = bd.INTEGRATOR(x0=1, gain=-1, name="x")
    bd.connect(bd.add(TransportDelay(delay=delay), state), state)

    run = ol.simulate(bd, 6, dt=1, **options)

    rate = lambertw(-delay).real / delay if delay else -1
    assert np.log(run["x"][6] / run["x"][3]) / 3 == pytest.approx(rate, rel=1e-5)
    assert run.stats.steps < 300


def test_a_jump_comes_out_whole_and_on_time():
    bd = driven(TransportDelay(delay=0.7, initial=5), lambda t: np.where(t >= 0.2, 1.0, 0.0))
    bd.add(TransportDelay(delay=0.1, name="second"), bd["block"])

    run = ol.simulate(bd, 1.2, dt=0.1)

    assert run["block"].tolist() == [5] * 7 + [0] * 2 + [1] * 4
    assert run["second"].tolist() == [5] * 8 + [0] * 2 + [1] * 3


def test_jumps_go_round_a_recycle_for_ever():
    bd = ol.Diagram()
    pipe = bd.add(TransportDelay(delay=1, initial=0, name="pipe"))
    pipe.input = pipe + 1

    assert ol.simulate(bd, 50, dt=0.5)["pipe"].tolist() == [k // 2 for k in range(101)]


def test_a_recycle_with_no_initial_value_starts_full_of_its_own_solution():
    bd = ol.Diagram()
    pipe = bd.add(TransportDelay(delay=1, name="pipe"))
    pipe.input = 0.75 * pipe + 1

    assert_close(ol.simulate(bd, 5)["pipe"], 4, 1e-12)


def test_a_recycle_that_cannot_start_full_asks_for_an_initial_value():
    bd = ol.Diagram()
    pipe = bd.add(TransportDelay(delay=1, name="pipe"))
    pipe.input = pipe + 1

    with pytest.raises(ol.SimulationError, match=r"(?s)At the start.*pipe\.output.*initial value"):
        ol.simulate(bd, 5)


def test_arrays_and_records_are_delayed_whole():
    arrays = ol.simulate(driven(TransportDelay(delay=1, initial=0), lambda t: t * np.array([[1, 2], [3, 4]])), 3)
    line = TransportDelay(delay=1, initial=Medium(0.5, 1300))
    records = ol.simulate(driven(line, lambda t: Medium(1 + t, 1400 + t)), 3, dt=1)

    assert_close(arrays["block"][-1], [[2, 4], [6, 8]], 1e-12)
    assert_close(records["block.output.density"], [1300, 1400, 1401, 1402], 1e-12)
    assert_close(records["block"].flow, [0.5, 1, 2, 3], 1e-12)
    assert records.balance["medium volume"].held_at_end == pytest.approx(3.5)
    assert records.mass_balance_error < 1e-9


def test_an_initial_value_of_another_type_is_refused():
    with pytest.raises(ol.BlockError, match="block: The initial value is a Medium, but the delayed signal is a Coal"):
        ol.compile(driven(TransportDelay(delay=1, initial=Medium(1, 1400)), Coal(1, 0.3, 0, 0, 0)))


def test_a_delay_can_be_set_to_zero_and_back_on_one_compiled_model():
    bd = driven(SampleAndHold(period=1), lambda t: t)
    bd.add(SampleAndHold(period=1, name="after"), bd.add(TransportDelay(delay=2, name="pipe"), bd["block"]))
    compiled = ol.compile(bd)

    for delay, expected in [(0, [0, 1, 2, 3]), (2, [0, 0, 0, 1]), ("500 ms", [0, 0, 1, 2]), (0, [0, 1, 2, 3])]:
        assert compiled.run(3, dt=1, parameters={"pipe.delay": delay})["after"].tolist() == expected


@pytest.mark.parametrize("delay", [lambda t: 1 + np.sin(t), lambda t: 1 + np.sin(3 * t), lambda t: 2.0 * (t > 4)])
def test_a_varying_delay_reads_the_right_moment_even_through_zero_and_backwards(delay):
    def signal(t):
        return np.cos(t) + (t >= 3.0123)

    run = ol.simulate(driven(VariableDelay(longest=2), signal, delay=delay), 20.001)

    assert_close(run["block"], signal(np.maximum(run.t - delay(run.t + 1e-12), 0)))


def test_a_delay_beyond_its_history_stops_the_run():
    with pytest.raises(ol.SimulationError, match="At t = 2 s, block was given a delay above `longest`"):
        ol.simulate(driven(VariableDelay(longest=2), 1.0, delay=lambda t: t), 5)


def test_history_keeps_only_what_the_delay_needs():
    bd = driven(TransportDelay(delay=1), lambda t: np.sin(t))

    run = ol.simulate(bd, 1e4, dt=1e3, max_values=2000)

    assert run.stats.steps > 10 * 2000
    assert_close(run["block"][1:], np.sin(run.t[1:] - 1))


def test_auto_notices_stiffness_that_comes_on_in_a_diagram_with_a_delay():
    """ode45 alone would need 1000 · 100/3.3 steps."""
    bd = ode(lambda t, x: np.where(t < 100, 1, 1000) * (np.sin(t) - x), 0.0)
    bd.add(TransportDelay(delay=5), bd["x"])

    assert ol.simulate(bd, 200).stats.steps < 10_000
