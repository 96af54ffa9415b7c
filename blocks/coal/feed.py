"""Sources of raw coal and of medium."""

from collections.abc import Iterator

from ...core import Alarm, Block, Equations, Output, Parameter, Value, Values
from .streams import WATER_DENSITY, Coal, Medium


class CoalFeed(Block):
    """Source of raw coal. The rate and each assay is a value, or a signal if one is wired to it.

    The defaults are assumed. The rate gives the 9.42 kg/s of fines of Zhang, Xia and Zhu; moisture and volatiles
    are the means of the product assays in Meyer and Craig's Table 11.
    """

    coal = Output(Coal)
    rate = Parameter("66.34 kg/s", "t/h", at_least=0, wirable=True)
    ash = Parameter("32 %", at_least=0, at_most=1, wirable=True)
    sulphur = Parameter("1 %", at_least=0, at_most=1, wirable=True)
    moisture = Parameter("1.35 %", at_least=0, at_most=1, wirable=True)
    volatiles = Parameter("12.05 %", at_least=0, at_most=1, wirable=True)

    def outputs(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        return {"coal": Coal(p.rate, p.ash, p.sulphur, p.moisture, p.volatiles)}

    def alarms(self, t: Value, x: Values, u: Values, p: Values) -> Iterator[Alarm]:
        carbon = self.outputs(t, x, u, p)["coal"].carbon
        yield Alarm(carbon < -1e-9, "has assays that add up to more than 100 %. Lower one.", stops=True)


class MediumFeed(Block):
    """Source of medium. Its flow, which is Meyer and Craig's (2010), and its density are values or signals."""

    medium = Output(Medium)
    flow = Parameter(0.495, "m^3/s", at_least=0, wirable=True)
    density = Parameter(1450.0, "kg/m^3", at_least=WATER_DENSITY, wirable=True)

    def outputs(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        return {"medium": Medium(p.flow, p.density)}
