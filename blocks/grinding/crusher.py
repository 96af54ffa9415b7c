"""The pebble crusher."""

import numpy as np

from ...core import Equations, Output, Parameter, ParameterError, Value, Values, unlocated
from .breakage import TableSetting, at_rest, impact_passing
from .pulp import PulpBlock, PulpInput, PulpOutput


class Crusher(PulpBlock):
    """Whiten's crusher, which breaks what it selects again and again until it falls through. It has no hold-up.

        C(x) = 1 − ((all_above − x)/(all_above − none_below))^curvature, within 0 to 1, averaged over each class
        y = (I − B C)⁻¹ feed,      product = (I − C) y
        power = no_load_power + power_factor · Σ specific_energy · C y

    Apelt's equations 3.101 to 3.108. B comes from `t10`, by `impact_table` or else by King's form. `specific_energy`
    is one number or one for each class; the default is a guess, the ore's t10 equation inverted. The share `bypass`
    goes round it, and at 100 % it is off. The defaults are set C's for Northparkes.
    """

    feed = PulpInput()
    product = PulpOutput()
    power = Output("kW")
    none_below = Parameter("43.08 mm", above=0, wirable=True)
    all_above = Parameter("49.81 mm", above=0, wirable=True)
    curvature = Parameter(2.3, "", above=0)
    t10 = Parameter("12.18 %", above=0, below=1)
    impact_exponent = Parameter(0.75, "", above=0)
    impact_table = TableSetting(None)
    specific_energy = Parameter("0.389 kWh/t", at_least=0, array=True)
    no_load_power = Parameter("42 kW", at_least=0)
    power_factor = Parameter(0.1349, "", at_least=0)
    bypass = Parameter(0.0, "%", at_least=0, at_most=1, wirable=True)

    def validate(self) -> None:
        self._check_by_class("specific_energy")
        if self.none_below >= self.all_above:
            raise ParameterError("none_below must be less than all_above.")

    def outputs(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        selected = self._selection(p)
        passing = impact_passing(self.material, [p.t10] * len(self.material), p.impact_exponent, self.impact_table)
        inside = at_rest((1 - p.bypass) * u.feed.solids, 1 - selected, passing, selected)
        return {
            "product": u.feed.replace(solids=p.bypass * u.feed.solids + (1 - selected) * inside),
            "power": (p.bypass < 1) * p.no_load_power + p.power_factor * np.sum(p.specific_energy * selected * inside),
        }

    def _selection(self, p: Values) -> Value:
        """The pan has nowhere to break into."""
        edges = self.material.upper
        with unlocated():
            span = np.maximum(p.all_above - p.none_below, 1e-9)
            left = np.clip((p.all_above - edges) / span, 1e-12, 1.0)
            integral = np.maximum(edges - p.none_below, 0.0) + span * (left ** (p.curvature + 1) - 1) / (
                p.curvature + 1
            )
            return np.hstack([np.clip(np.diff(integral) / np.diff(edges), 0.0, 1.0), 0.0])
