"""What the two models of a dense-medium cyclone share."""

from ...core import Block, Equations, Input, Output, Parameter, Value, Values, ratio
from .streams import Slurry


class Cyclone(Block):
    """The ports of a cyclone, and the two dimensions that Meyer and Craig (2010) publish.

    `mass_yield` is the overflow's share of the coal that leaves. `imbalance` is the mass that enters, less that
    which leaves. `split` is the overflow's volume, and volume flow, over the underflow's.
    """

    feed = Input(Slurry)
    overflow = Output(Slurry)
    underflow = Output(Slurry)
    product_ash = Output("%")
    product_carbon = Output("%")
    mass_yield = Output("%")
    overflow_density = Output("kg/m^3")
    underflow_density = Output("kg/m^3")
    imbalance = Output("kg/s")
    volume = Parameter(0.38, "m^3", above=0)
    split = Parameter(2.0, "", above=0)

    @staticmethod
    def _shares(p: Values) -> tuple[Value, Value]:
        return p.split / (1 + p.split), 1 / (1 + p.split)

    @staticmethod
    def _report(feed: Slurry, overflow: Slurry, underflow: Slurry, densities: Value) -> Equations:
        return {
            "overflow": overflow,
            "underflow": underflow,
            "product_ash": overflow.coal.ash,
            "product_carbon": overflow.coal.carbon,
            "mass_yield": ratio(overflow.coal.flow, overflow.coal.flow + underflow.coal.flow),
            "overflow_density": densities[0],
            "underflow_density": densities[1],
            "imbalance": feed.mass_flow - overflow.mass_flow - underflow.mass_flow,
        }
