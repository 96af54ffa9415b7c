import pickle
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import expm

import orelink as ol
from orelink.blocks.control import Controlled, LinearMPC, Manipulated, NonlinearMPC
from orelink.blocks.signals import (
    FromTable,
    LaboratorySampler,
    Lag,
    Ramp,
    Relay,
    ResponseMatrix,
    TransportDelay,
    UnitDelay,
)
from support import Bin, assert_close

both = pytest.mark.parametrize("MPC", [LinearMPC, NonlinearMPC])


class Adder(ol.SampledBlock):
    """x[k+1] = x[k] + u[k]"""

    u = ol.Input(float)
    x = ol.Output(float)
    total = ol.State()

    def outputs(self, t, x, u, p):
        return {"x": x.total}

    def update(self, t, x, u, p):
        return {"total": x.total + u.u}


class Tank(ol.Block):
    inflow = ol.Input("m^3/s")
    level = ol.Output("m")
    height = ol.State("m", initial=1.0)
    opening = ol.Parameter(0.5)

    def outputs(self, t, x, u, p):
        return {"level": x.height}

    def derivatives(self, t, x, u, p):
        return {"height": (u.inflow - p.opening * np.sqrt(x.height)) / 2}


def adder_mpc(MPC, u, x, horizon=1):
    return MPC(
        Adder(period=1),
        period=1,
        horizon=horizon,
        manipulated={"u": u},
        controlled={"x": x},
        states={"total": "plant.total"},
        name="mpc",
    )


def loop(controller, plant, moved, measured):
    bd = ol.Diagram()
    controller.name, plant.name = "mpc", "plant"
    bd.add(controller)
    bd.add(plant, controller.port(moved))
    bd.connect(plant[0], controller.port(measured))
    return bd


def tank_mpc(MPC=NonlinearMPC, level=None, **options):
    inflow = Manipulated(initial=0.5, lower=0, upper=1.2, rate=0.1, move_weight=0.1)
    options = {"period": 2, "horizon": 10, "moves": 4} | options
    return MPC(Tank(), manipulated={"inflow": inflow}, controlled={"level": level or Controlled(setpoint=2)}, **options)


def tank_loop():
    return loop(tank_mpc(), Tank(), "inflow", "level")


@both
def test_an_infeasible_mpc_names_the_bound_and_the_step(MPC):
    plan = adder_mpc(MPC, Manipulated(lower=-1, upper=1), Controlled(lower=2, priority="hard"), horizon=3).plan(total=0)

    assert (plan.status, plan.reason) == ("infeasible", "the lower bound on x at step 1")
    assert_close(plan.inputs["u"][0], 1, 1e-6)


@both
@pytest.mark.parametrize("softness", [{"band_weight": 1e6}, {"priority": 1}])
def test_made_soft_it_moves_as_far_as_it_can_and_has_a_slack(MPC, softness):
    plan = adder_mpc(MPC, Manipulated(lower=-1, upper=1, weight=1), Controlled(lower=2, **softness)).plan(total=0)

    assert plan.status == "solved"
    assert_close([plan.inputs["u"][0], plan.slack["x"]], [1, 1], 1e-6)


def test_an_infeasible_step_is_reported_counted_and_safe():
    mpc = adder_mpc(LinearMPC, Manipulated(lower=-1, upper=1), Controlled(lower=3, priority="hard", correction=None))

    with pytest.warns(
        ol.OrelinkWarning, match=r"t = 0 s, mpc was infeasible.*lower bound on x at step 1.* 2 of 6 steps"
    ):
        run = ol.simulate(loop(mpc, Adder(period=1), "u", "total"), 5, dt=1)

    assert run["mpc.status"].tolist() == [2, 2, 0, 0, 0, 0]
    assert_close(run["mpc.u"][:3], 1)
    assert run.counts == {"mpc.steps": 6, "mpc.unconverged": 0, "mpc.infeasible": 2, "mpc.failed": 0}


def test_a_stored_controller_gives_the_same_move_in_a_new_process(tmp_path):
    controllers = [adder_mpc(MPC, Manipulated(weight=1), Controlled(setpoint=0)) for MPC in (LinearMPC, NonlinearMPC)]
    ol.Diagram().add(controllers[0])
    before = [mpc.plan(total=2).inputs["u"][0] for mpc in controllers]
    (tmp_path / "stored").write_bytes(pickle.dumps(controllers))

    code = "import pickle; print(*(c.plan(total=2).inputs['u'][0] for c in pickle.load(open('stored', 'rb'))))"
    after = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout

    assert_close(before + list(map(float, after.split())), -1, 1e-9)


@pytest.mark.parametrize("form", ["diagram", "linear model", "nonlinear"])
def test_unconstrained_mpc_is_finite_horizon_lqr(form):
    A, B = np.array([[0.1, 1.0], [-2.0, -0.3]]), np.array([[0.2], [1.0]])
    Q, R, period, start = np.diag([3.0, 0.5]), 0.2, 0.4, np.array([1.0, -2.0])
    model = ol.Diagram()
    states = model.add(model.LTI_SS(A, B, np.eye(2), name="plant"), model.CONSTANT(0.0, name="u"))
    model.outputs(y=states)
    aims = {"y": Controlled(setpoint=0, weight=[3, 0.5])}
    if form == "linear model":
        model = ol.LinearModel(A, B, np.eye(2), np.zeros((2, 1)), ["a", "b"], ["u"], ["first", "second"], {})
        aims = {"first": Controlled(setpoint=0, weight=3), "second": Controlled(setpoint=0, weight=0.5)}
    MPC = NonlinearMPC if form == "nonlinear" else LinearMPC
    options = {"period": period, "horizon": 12, "states": {"x": "plant.x"}, "tolerance": 1e-10}

    plan = MPC(model, manipulated={"u": Manipulated(weight=R)}, controlled=aims, **options).plan(x=start)

    F, G = np.hsplit(expm(np.block([[A, B], [np.zeros((1, 3))]]) * period)[:2], [2])
    P, gains, x, expected = Q, [], start, []
    for _ in range(12):
        gains.append(np.linalg.solve(R + G.T @ P @ G, G.T @ P @ F))
        P = Q + F.T @ P @ (F - G @ gains[-1])
    for gain in reversed(gains):
        expected.append(-gain @ x)
        x = F @ x + G @ expected[-1]
    assert_close(plan.inputs["u"], np.ravel(expected), 1e-7)


def test_the_nonlinear_optimum_is_that_of_ipopt():
    plan = tank_mpc(level=Controlled(setpoint=2, upper=1.9, priority="hard"), moves=[1, 2, 3]).plan()

    problem, h, q = ca.Opti(), ca.MX.sym("h"), ca.MX.sym("q")
    step = ca.integrator("step", "rk", {"x": h, "p": q, "ode": (q - 0.5 * ca.sqrt(h)) / 2}, 0, 2)
    moves, level = problem.variable(3), 1
    changes = ca.diff(ca.vertcat(0.5, moves))
    cost = 0.1 * ca.sumsqr(changes)
    for block in [0, 1, 1, *[2] * 7]:
        level = step(x0=level, p=moves[block])["xf"]
        cost += (level - 2) ** 2
        problem.subject_to(level <= 1.9)
    problem.subject_to([problem.bounded(0, moves, 1.2), problem.bounded(-0.2, changes, 0.2)])
    problem.minimize(cost)
    problem.set_initial(moves, 0.5)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    assert_close(plan.inputs["inflow"][[0, 1, 3]], problem.solve().value(moves), 2e-5)


@both
def test_a_wrong_model_leaves_no_offset_and_limits_are_kept(MPC):
    run = ol.simulate(loop(tank_mpc(MPC), Tank(opening=0.7), "inflow", "level"), 300, dt=2)

    assert_close([run["plant"][-1], run["mpc.inflow"][-1]], [2, 0.7 * np.sqrt(2)], 1e-4)
    assert 0.2 - 1e-9 < abs(np.diff(run["mpc.inflow"], prepend=0.5)).max() < 0.2 + 1e-9
    assert run["mpc.inflow"].max() <= 1.2


@pytest.mark.parametrize(("correction", "offset_free"), [("ramp", True), ("bias", False)])
def test_an_integrator_needs_the_ramp_to_lose_its_offset(correction, offset_free):
    def plant(balanced_at):
        return ResponseMatrix(
            {("level", "flow"): Ramp(0.1, delay=1.5)}, inputs={"flow": balanced_at}, outputs={"level": 0}
        )

    aim = Controlled(setpoint=0, correction=correction, filter_gain=0.5)
    mpc = LinearMPC(
        plant(0), period=1, horizon=20, manipulated={"flow": Manipulated(move_weight=1)}, controlled={"level": aim}
    )

    level = ol.simulate(loop(mpc, plant(1), "flow", "level"), 200)["plant"][-1]

    assert abs(level) < 1e-6 if offset_free else abs(level) > 0.1


@both
@pytest.mark.parametrize("delay", [0, 0.6, 2, 5.25])
def test_dead_time_on_an_input_is_exact(MPC, delay):
    model = ResponseMatrix({("y", "u"): Lag(2, 5, delay)}, inputs={"u": 0}, outputs={"y": 7})
    far = {"y": Controlled(setpoint=1e3)}

    plan = MPC(model, period=2, horizon=8, manipulated={"u": Manipulated(upper=1)}, controlled=far).plan()

    assert_close(plan.outputs["y"], 7 + 2 * (1 - np.exp(-np.maximum(plan.t + 2 - delay, 0) / 5)))


@pytest.mark.parametrize("delay", [0.1, 1.0, 1.3])
def test_dead_time_between_two_lags_is_close(delay):
    model = ol.Diagram()
    first = model.add(model.LTI_SISO(1, [5, 1]), model.inputs("u"))
    model.outputs(y=model.add(model.LTI_SISO(1, [5, 1]), model.add(TransportDelay(delay=delay), first)))
    far = {"y": Controlled(setpoint=1e3)}

    plan = NonlinearMPC(
        model, period=0.25, horizon=40, moves=1, manipulated={"u": Manipulated(upper=1)}, controlled=far
    ).plan()

    since = np.maximum(plan.t + 0.25 - delay, 0) / 5
    assert_close(
        plan.outputs["y"], 1 - (1 + since) * np.exp(-since), 0.25**2 / 25 / 8 + 2e-4
    )  # a chord's error, and the corner


def test_a_model_may_have_a_loop_a_table_a_schedule_and_bdsims_sampled_blocks():
    model = ol.Diagram()
    u = model.inputs("u")
    root = model.FUNCTION(lambda y, u: u - y**3, nin=2, name="root")
    model.add(root, root, u)
    scaled = model.add(model.FUNCTION(lambda y: np.interp(y, [0, 4], [0, 8])), root)
    late = model.add(model.ZOH(model.clock(1.0), x0=0.0), scaled)
    model.outputs(y=late + model.add(FromTable([0, 1], [0, 3])))
    moved = {"u": Manipulated(initial=1.0, lower=0.1, upper=20)}

    plan = NonlinearMPC(model, period=1, horizon=4, manipulated=moved, controlled={"y": Controlled(setpoint=4)}).plan()

    assert_close(plan.inputs["u"], [2 + 8, 2 + 8, 1.5 + 1.5**3, 1.5 + 1.5**3])


def test_a_static_model_is_at_rest_at_every_step():
    plan = tank_mpc(static=True, moves=None).plan()

    assert_close(plan.outputs["level"], (plan.inputs["inflow"] / 0.5) ** 2)
    assert_close(plan.outputs["level"][-1], 2, 1e-4)


@both
def test_the_first_priority_is_kept_whatever_the_weights(MPC):
    model = ol.Diagram()
    u = model.inputs("u")
    model.outputs(a=u * 1.0, b=u * 2.0, c=u * 1.0)

    def move(first, second):
        aims = {
            "a": Controlled(lower=3, priority=first, band_weight=1e-3),
            "b": Controlled(upper=2, priority=second, band_weight=1e3),
            "c": Controlled(setpoint=10, weight=1e3),
        }
        plan = MPC(model, period=1, horizon=2, manipulated=["u"], controlled=aims).plan()
        return [plan.inputs["u"][0], plan.slack["a"], plan.slack["b"]]

    assert_close(move(1, 2), [3, 0, 4])
    assert_close(move(2, 1), [1, 2, 0])


def test_a_terminal_constraint_is_met_or_named():
    met, missed = (tank_mpc(level=Controlled(setpoint=2, weight=0, terminal=step)).plan() for step in (8, 1))

    assert_close(met.outputs["level"][7], 2)
    assert missed.reason == "the terminal constraint on level at step 1"


def test_a_late_sample_is_compared_with_the_model_of_its_own_time():
    def moves(delay):
        bd = ol.Diagram()
        mpc = bd.add(tank_mpc(name="mpc"))
        laboratory = bd.add(LaboratorySampler(period=6, delay=delay), bd.add(Tank(), mpc.inflow).level)
        mpc.level, mpc.level_sampled_at = laboratory.result, laboratory.sampled_at
        return ol.simulate(bd, 80, dt=2)["mpc.inflow"]

    # The model is right, so no sample, however late, has anything to correct.
    assert_close(moves(13), ol.simulate(tank_loop(), 80, dt=2)["mpc.inflow"], 1e-4)


def test_a_measured_disturbance_and_a_wired_setpoint_act_at_once():
    bd = ol.Diagram()
    mpc = NonlinearMPC(
        Bin(initial_mass=10),
        period=1,
        horizon=1,
        manipulated={"feed": Manipulated(initial=1.0)},
        controlled={"mass": Controlled("plant.mass", setpoint=0)},
        disturbances={"residence": "plant.residence_time"},
        name="mpc",
    )
    residence = bd.STEP(T=3, off=10, on=5)
    bd.add(mpc, residence=residence, mass=float("nan"), mass_setpoint=10.0)

    assert_close(ol.simulate(bd, 5, dt=1, watch="mpc.feed")["mpc.feed"], [1, 1, 1, 2, 2, 2])


def test_a_model_that_fails_holds_the_input_and_says_so():
    bd = ol.Diagram()
    mpc = tank_mpc(level=Controlled(setpoint=2, correction=None), states={"height": "plant.height"}, name="mpc")
    bd.add(mpc, height=bd.STEP(T=4, off=1, on=-1))

    with pytest.warns(ol.OrelinkWarning, match="t = 4 s, mpc failed, and held its inputs"):
        run = ol.simulate(bd, 8, dt=2)

    assert run["mpc.status"].tolist() == [0, 0, 3, 3, 3]
    assert len(set(run["mpc.inflow"][1:])) == 1


def test_runs_repeat_and_sweeps_agree_with_them():
    compiled, cases = ol.compile(tank_loop()), {"mpc.level_setpoint": [1.5, 2.0], "mpc.period": [1.0, 2.0]}

    table = ol.sweep(tank_loop, cases, 9, measure=lambda run: {"level": run["plant"][-1]})

    assert table["level"].nunique() == 4
    for _, row in table.iterrows():
        for _ in range(2):
            assert compiled.run(9, parameters={name: row[name] for name in cases})["plant"][-1] == row["level"]


def test_at_rest_the_controller_holds_its_starting_inputs():
    assert_close(ol.trim(loop(tank_mpc(), Tank(opening=0.25), "inflow", "level"))["plant"], 4)


def test_a_measurement_that_the_move_changes_at_once_is_refused():
    def closed(between):
        bd = ol.Diagram()
        mpc = bd.add(tank_mpc(name="mpc"))
        mpc.level = bd.add(between(bd), bd.add(bd.GAIN(2), mpc.inflow))
        return bd

    ol.simulate(closed(lambda bd: UnitDelay(period=2)), 4)
    with pytest.raises(ol.WiringError, match="What mpc reads at a tick depends on what it gives"):
        ol.simulate(closed(lambda bd: bd.GAIN(1)), 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moves": 11}, "at most the horizon"),
        ({"horizon": 10**6, "moves": None}, "too many"),
        ({"level": Controlled("levl")}, "no signal 'levl'"),
        ({"level": Controlled(setpoint="2 kg")}, "wrong dimension"),
        ({"level": Controlled(lower=2, upper=1)}, "level_lower is above level_upper"),
        ({"level": Controlled(setpoint=1, terminal=11)}, "a step from 1 to 10"),
        ({"level": Controlled(priority=0)}, "priority of level"),
        ({"inflow_lower": 0.6}, "inflow starts at 0.5, outside its bounds"),
        ({"disturbances": {"leak": "plant.openin"}}, "no input, source or parameter 'plant.openin'"),
        ({"disturbances": ["plant.opening"]}, "cannot have 'plant.opening' as a port"),
        ({"disturbances": {"level": "plant.opening"}}, "cannot have 'level' as a port"),
        ({"states": {"h": "plant.depth"}}, "no state 'plant.depth'"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ol.OrelinkError, match=message):
        tank_mpc(**options)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (lambda bd: Relay(on_above=1, off_below=-1, name="part"), r"part\.\w+ jumps"),
        (lambda bd: UnitDelay(period=3, name="part"), "part ticks every 3 s"),
        (lambda bd: TransportDelay(delay=1e6, name="part"), "need over 600 samples"),
        (lambda bd: bd.FUNCTION(lambda u: float(u), name="part"), "part runs in Python"),
    ],
)
@pytest.mark.filterwarnings("ignore:part runs as a slow")
def test_what_cannot_be_a_model_is_refused(block, message):
    model = ol.Diagram()
    model.outputs(y=model.add(block(model), model.inputs("u")))

    with pytest.raises(ol.ParameterError, match=message):
        LinearMPC(model, period=1, horizon=2, manipulated=["u"], controlled={"y": Controlled(setpoint=1)}).plan()
