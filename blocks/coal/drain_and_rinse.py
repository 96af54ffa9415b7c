"""Recovery of the medium from a washed product."""

from ...core import Block, Equations, Input, Output, Parameter, Value, Values
from .streams import WATER_DENSITY, Coal, Medium, Slurry


def concentrate(medium: Medium, share: Value, density: Value) -> Medium:
    """The flow of this density that carries a share of the medium's magnetite."""
    return Medium(share * medium.flow * (medium.density - WATER_DENSITY) / (density - WATER_DENSITY), density)


class DrainAndRinse(Block):
    """Drain-and-rinse screen with its magnetic separator. It holds nothing.

    A share b (`rinsed`) of the medium (Q, W) is rinsed off, and the rest drains straight back. The separator
    returns a share η (`recovery`) of the rinsed magnetite as concentrate of density ρ_c.

        Q_c = η b (W − ρ_w Q)/(ρ_c − ρ_w)
        medium = ((1 − b) Q + Q_c,  (1 − b) W + Q_c ρ_c)

    `effluent` is the rest, net of the rinse water. The block and its numbers are assumed: Meyer and Craig (2010)
    take the return to be free of loss, which leaves the water valve nothing to do.
    """

    feed = Input(Slurry)
    coal = Output(Coal)
    medium = Output(Medium)
    effluent = Output(Medium)
    rinsed = Parameter("4 %", at_least=0, at_most=1)
    recovery = Parameter("99.9 %", at_least=0, at_most=1)
    concentrate_density = Parameter(2200.0, "kg/m^3", above=WATER_DENSITY)

    def outputs(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        fed = u.feed.medium
        recovered = concentrate(fed, p.recovery * p.rinsed, p.concentrate_density)
        return {
            "coal": u.feed.coal,
            "medium": Medium.from_flows((1 - p.rinsed) * fed.flows + recovered.flows),
            "effluent": Medium.from_flows(p.rinsed * fed.flows - recovered.flows),
        }
