"""Meyer and Craig's dense-medium cyclone."""

from collections.abc import Iterator
from types import MappingProxyType

import numpy as np

from ...core import Alarm, Equations, Parameter, ParameterError, State, Value, Values
from .cyclone import Cyclone
from .streams import Slurry

_COMPONENTS = 5
"""Ash, sulphur, moisture, volatiles and medium. Carbon is the rest."""

ZHANG_CYCLONE = MappingProxyType(
    {
        "density_rates": (-0.22 * 0.38 * 2 / 3, -0.22 * 0.38 / 3),
        "overflow_rates": (2.0e-4, 3.9e-4, 1.5e-4, 8.9e-4, 4.8e-2),
        "underflow_rates": (0.77e-4, 3.9e-4, 0.30e-4, 8.9e-4, 3.9e-2),
        "medium_offset": -100.0,
        "component_factor": 1.0,
    }
)
"""`PublishedCyclone(**ZHANG_CYCLONE)` is the cyclone as Zhang, Xia and Zhu print it, which is unstable.

Their density laws have the other sign and a factor of the outlet's volume, here that of the default cyclone.
"""


class PublishedCyclone(Cyclone):
    """The cyclone of Meyer and Craig (2010), equations 6 to 24. It neither separates coal nor conserves mass.

    With W the mass flow, x the fractions of the feed (i), overflow (o) and underflow (u), and C for carbon:

        R = W_i − Q_o ρ_o − Q_u ρ_u
        V_o ρ_o' = R + G K_u x_i,ash (ρ_u − ρ_m)          V_u ρ_u' = R + G K_o x_i,C (ρ_o − ρ_m)
        R_c = W_i x_i − Q_o ρ_o x_o − Q_u ρ_u x_u − V_o x_o ρ_o' − V_u x_u ρ_u'
        V_o ρ_o x_o' = R_c − V_u ρ_u L_u (x_i − x_u)      V_u ρ_u x_u' = R_c − V_o ρ_o L_o (x_i − x_o)
        L_o = H K_o,c (ρ_m − ρ_c),   L_u = H K_u,c (ρ_c − ρ_m);   for the medium, L = H K · medium_offset

    The paper has three equations for each two unknowns. They are closed as Zhang, Xia and Zhu close them: each
    outlet takes the balance less the other outlet's rate law. The constants are the paper's Table 10, but for
    G (`density_factor`) and H (`component_factor`), whose dimensions it does not give. With H = 1, as printed,
    the model is unstable; it is stable for about 21 < H < 61, and 30 is assumed.

    It starts full of its feed, and stops the run when a fraction leaves 0 to 1. The medium's volume, which the
    paper does not follow, is divided by `split`. docs/validation.md compares it with `PartitionCyclone`.
    """

    densities = State("kg/m^3", size=2)
    fractions = State("%", size=(2, _COMPONENTS))
    flow = Parameter(0.5, "m^3/s", above=0)
    density_rates = Parameter([0.22, 0.22], "m^3/s")
    overflow_rates = Parameter([2.0e-4, 3.9e-4, 1.5e-4, 8.9e-4, 4.8e-4], "m^3/kg/s")
    underflow_rates = Parameter([0.77e-4, 3.9e-4, 0.30e-4, 0.089e-4, 3.9e-4], "m^3/kg/s")
    component_densities = Parameter([2000.0, 1920.0, 1000.0, 1100.0], "kg/m^3", above=0)
    medium_offset = Parameter(100.0, "kg/m^3")
    density_factor = Parameter(1.0, "", above=0)
    component_factor = Parameter(30.0, "", above=0)

    def validate(self) -> None:
        sizes = {"density_rates": 2, "overflow_rates": 5, "underflow_rates": 5, "component_densities": 4}
        for name, size in sizes.items():
            if np.shape(getattr(self, name)) != (size,):
                raise ParameterError(f"{name} must be {size} numbers.")

    def initial_state(self, u: Values, p: Values) -> Equations:
        return {"densities": u.feed.mass_flow / p.flow, "fractions": u.feed.fractions}

    def outputs(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        outlets = []
        for share, density, (*assays, medium) in zip(self._shares(p), x.densities, x.fractions, strict=True):
            coal = share * p.flow * density * np.stack([1 - medium, *assays])
            outlets.append(
                Slurry.from_flows(np.hstack([coal, share * u.feed.medium.flow, share * p.flow * density * medium]))
            )
        return self._report(u.feed, outlets[0], outlets[1], x.densities)

    def derivatives(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        fed, medium_density = u.feed.fractions, u.feed.medium.density
        volumes, flows = (np.stack(self._shares(p)) * whole for whole in (p.volume, p.flow))
        # Each rate law is written for its own outlet, overflow first; [::-1] hands it to the other.
        density_laws = (
            p.density_factor * p.density_rates * np.stack([1 - np.sum(fed), fed[0]]) * (medium_density - x.densities)
        )
        density_changes = (u.feed.mass_flow - flows @ x.densities - density_laws[::-1]) / volumes
        buoyancy = medium_density - p.component_densities
        drives = np.stack([np.hstack([buoyancy, p.medium_offset]), np.hstack([-buoyancy, p.medium_offset])])
        masses = (volumes * x.densities)[:, None]
        laws = (
            masses * p.component_factor * np.stack([p.overflow_rates, p.underflow_rates]) * drives * (fed - x.fractions)
        )
        balance = u.feed.mass_flow * fed - (flows * x.densities + volumes * density_changes) @ x.fractions
        return {"densities": density_changes, "fractions": (balance - laws[::-1]) / masses}

    def alarms(self, t: Value, x: Values, u: Values, p: Values) -> Iterator[Alarm]:
        yield Alarm(
            (x.fractions < -1e-6) | (x.fractions > 1 + 1e-6),
            "has a mass fraction outside 0 to 1: the published model does not hold here. "
            "Keep component_factor between 21 and 61 and change the feed gently, or use PartitionCyclone.",
            stops=True,
        )

    def holdup(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        masses = np.stack(self._shares(p)) * p.volume * x.densities
        *assays, medium = masses @ x.fractions
        return Slurry.amounts([np.sum(masses) - medium, *assays, 0.0, medium])
