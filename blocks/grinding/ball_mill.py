"""The overflow ball mill."""

from collections.abc import Iterator

import numpy as np

from ...core import Alarm, Equations, Output, Parameter, ParameterError, Setting, State, Value, Values, ratio, unlocated
from ...core.units import quantity
from .breakage import at_rest, net_breakage, rates_through, stepwise_passing
from .power import (
    GRAVITY,
    MillShell,
    charge_density,
    charge_power,
    charge_shape,
    critical_fraction,
    cylinder_volume,
    no_load_power,
)
from .pulp import WATER_DENSITY, Pulp, PulpBlock, PulpInput, PulpOutput
from .sag_equations import HOUR

_SPEED = 0.751 * float(np.sqrt(2 * GRAVITY / 4.8))


class _Knots(Setting):
    def convert(self, value: object) -> tuple[float, ...]:
        knots = np.ravel(quantity(value, "m")).astype(float)
        if len(knots) < 2 or not np.all(np.diff([0, *knots]) > 0):
            raise ParameterError("They must be two or more sizes that rise.")
        return tuple(knots.tolist())


class _BallMill(PulpBlock, MillShell):
    feed = PulpInput()
    discharge = PulpOutput()
    power = Output("kW")
    diameter = Parameter(4.8, "m", above=0, below=20)
    length = Parameter(7.6, "m", above=0, below=np.inf)
    trunnion = Parameter(0.0, "m", at_least=0)
    cone_angle = Parameter(0.0, "deg", at_least=0, below=1.0)
    speed = Parameter(f"{_SPEED} rad/s", "rpm", above=0, wirable=True)
    power_factor = Parameter(1.26, "", above=0)
    pool_toe = Parameter("3.395 rad")
    ball_charge = Parameter("33.6 %", above=0, below=0.6, wirable=True)
    ball_size = Parameter("65 mm", above=0)
    hardness = Parameter(1.0, "", above=0, wirable=True)
    knots = _Knots("[0.09, 0.45, 2.5, 12] mm")
    log_rates = Parameter([0.819, 1.535, 3.406, 1.052], "")
    appearance = Parameter((0.193 * 0.807 ** np.arange(30)).tolist(), "", at_least=0)
    fitted_diameter = Parameter(4.8, "m", above=0)
    fitted_charge = Parameter("33.6 %", above=0, below=1)
    fitted_speed = Parameter("75.1 %", above=0, below=1)
    fitted_ball_size = Parameter("65 mm", above=0)
    abrasion_limit = Parameter("0.44 1/m", above=0)

    def validate(self) -> None:
        super().validate()
        if np.shape(self.log_rates) != (len(self.knots),):
            raise ParameterError(f"log_rates must have an entry for each of the {len(self.knots)} knots.")
        if np.ndim(self.appearance) != 1 or np.sum(self.appearance) > 1 + 1e-9:
            raise ParameterError("appearance must be a list of fractions that add up to at most 1.")

    def alarms(self, t: Value, x: Values, u: Values, p: Values) -> Iterator[Alarm]:
        return self._speed_alarms(p)

    def _swept(self, p: Values) -> Value:
        """(r/d*) D² L/4, in m³/s: the volume of pulp whose share of each class breaks. 3.113 and 3.116 to 3.120."""
        sizes, filling = self.material.sizes, p.ball_charge * (1 - p.ball_charge)
        scale = np.sqrt(p.diameter / p.fitted_diameter) * filling / (p.fitted_charge * (1 - p.fitted_charge))
        scale = scale * critical_fraction(p) / p.fitted_speed * p.hardness**-0.8
        balls = p.ball_size / p.fitted_ball_size
        by_size = np.where(sizes <= p.abrasion_limit * p.ball_size**2, 1 / balls, balls**2)
        return rates_through(self.knots, p.log_rates, sizes) * by_size / HOUR * (scale * p.diameter**2 * p.length / 4)

    def _power(self, pulp: Pulp, p: Values) -> Value:
        slurry = p.voidage * p.ball_charge
        density = charge_density(p.ball_charge, p.ball_charge, slurry, pulp.density, self.material.density, p)
        return no_load_power(p) + charge_power(charge_shape(p.ball_charge, p), density, p, (pulp.density, p.pool_toe))


class StaticBallMill(_BallMill):
    """Perfectly mixed ball mill at rest: Apelt's equations 3.113 to 3.120. In a closed circuit it is an algebraic loop.

        0 = feed − product − (I − a)(τ (r/d*) · product),      τ = diameter² · length/(4 Q)

    ln(r/d*), per hour, is a spline through `log_rates` at `knots`, fitted at the `fitted_...` conditions. It scales
    with √diameter, filling · (1 − filling), the fraction of critical speed, hardness^−0.8 (the relative work index),
    and with 1/ball_size up to the size abrasion_limit · ball_size², ball_size² above it.

    `appearance[k]` is the share that lands k + 1 classes of √2 down. The thesis has no such table, nor the ball size,
    `abrasion_limit` or `pool_toe`: those defaults are usual values, unverified. The rest is the Northparkes mill with
    set C. The power is Morrell's, with the voids full of slurry.
    """

    def outputs(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        breaking, passing = ratio(self._swept(p), u.feed.volume_flow), stepwise_passing(self.material, p.appearance)
        product = at_rest(u.feed.solids, np.ones(len(self.material)), passing, breaking)
        return {"discharge": u.feed.replace(solids=product), "power": self._power(u.feed, p)}


class BallMill(_BallMill):
    """`StaticBallMill` with hold-up, and the same product at rest. Its discharge follows from its state alone.

        held' = feed − held · Q/V − (I − a)(τ Q (r/d*) · held/V),      Q = (V − V₀)/overflow_time

    V is the volume of pulp, which overflows above V₀, that of the voids between the balls. The thesis has no hold-up
    for this mill, so that law and its time are assumed. It starts with its voids full of water.
    """

    held = State("t")
    overflow_time = Parameter(20.0, "s", above=0)

    def initial_state(self, u: Values, p: Values) -> Equations:
        return {"held": np.hstack([np.zeros(len(self.material)), WATER_DENSITY * self._voids(p)])}

    def outputs(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        with unlocated():
            held = self.material.pulp.from_flows(np.maximum(x.held, 0.0))
            renewal = (1 - self._voids(p) / np.maximum(held.volume_flow, self._voids(p))) / p.overflow_time
        return {"discharge": held.from_flows(renewal * held.flows), "power": self._power(held, p)}

    def derivatives(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        with unlocated():
            volume = np.maximum(self.material.pulp.from_flows(x.held).volume_flow, self._voids(p))
        breaking = net_breakage(stepwise_passing(self.material, p.appearance), self._swept(p) * x.held[:-1] / volume)
        return {"held": u.feed.flows - self.outputs(t, x, u, p)["discharge"].flows + np.hstack([breaking, 0.0])}

    def holdup(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        return Pulp.amounts(x.held)

    def _voids(self, p: Values) -> Value:
        return p.voidage * p.ball_charge * cylinder_volume(p)
