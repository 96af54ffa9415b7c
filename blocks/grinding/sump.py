"""The sump."""

from collections.abc import Iterator

import numpy as np

from ...core import Alarm, Equations, Input, Output, Parameter, ParameterError, State, Value, Values, ratio, unlocated
from .pulp import WATER_DENSITY, Pulp, PulpBlock, PulpInput, PulpOutput


class Sump(PulpBlock):
    """Perfectly mixed sump, and a pump that draws `pump_flow` from it.

        held' = feed − held · (Q_pumped + Q_spilt)/V,      level = V/area
        Q_pumped = pump_flow · min(level/suction_level, 1),      Q_spilt = area · (level − height)/spill_time, above it

    So the pump loses its flow as the sump runs dry, and what is too much leaves by `spill`; both are reported. It
    starts with water to `initial_level`. Nothing settles, and the pump has no curve. The dimensions are assumed.
    """

    feed = PulpInput()
    pump_flow = Input("m^3/h")
    pumped = PulpOutput()
    spill = PulpOutput()
    level = Output("m")
    held = State("t")
    area = Parameter(9.0, "m^2", above=0)
    height = Parameter(3.0, "m", above=0)
    initial_level = Parameter(1.5, "m", at_least=0)
    suction_level = Parameter(0.2, "m", above=0)
    spill_time = Parameter(2.0, "s", above=0)

    def validate(self) -> None:
        if self.suction_level >= self.height:
            raise ParameterError("suction_level must be below height.")

    def initial_state(self, u: Values, p: Values) -> Equations:
        return {"held": np.hstack([np.zeros(len(self.material)), WATER_DENSITY * p.area * p.initial_level])}

    def outputs(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        with unlocated():
            held = self.material.pulp.from_flows(np.maximum(x.held, 0.0))
        level = held.volume_flow / p.area
        pumping = np.maximum(u.pump_flow, 0.0) / (p.area * np.maximum(level, p.suction_level))
        spilling = ratio(np.maximum(level - p.height, 0.0), level * p.spill_time)
        return {
            "pumped": held.from_flows(pumping * held.flows),
            "spill": held.from_flows(spilling * held.flows),
            "level": level,
        }

    def derivatives(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        leaving = self.outputs(t, x, u, p)
        return {"held": u.feed.flows - leaving["pumped"].flows - leaving["spill"].flows}

    def alarms(self, t: Value, x: Values, u: Values, p: Values) -> Iterator[Alarm]:
        level = self.outputs(t, x, u, p)["level"]
        yield Alarm(level > p.height, "overflowed. Pump more, or add less water.")
        yield Alarm((level < p.suction_level) & (u.pump_flow > 0), "ran dry, and its pump lost flow. Pump less.")

    def holdup(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        return Pulp.amounts(x.held)
