"""Soft sensors for the streams that leave a SAG mill, from Apelt's section 5.1.1. The errors are his Table 6.7."""

import numpy as np

from ...core import Equations, Input, Output, Parameter, Value, Values, ratio
from ..estimation.soft_sensor import Faults, SensorStatus, SoftSensor
from .pulp import WATER_DENSITY, Pulp, PulpBlock, PulpOutput


class PulpSensor(PulpBlock, SoftSensor):
    """A soft sensor of a stream. It has densities of its own, as the thesis's estimators do."""

    stream = PulpOutput()
    solids = Output("t/h")
    water = Output("t/h")
    solids_fraction = Output("%")
    volume_flow = Output("m^3/h")
    p80 = Output("mm")
    p60 = Output("mm")
    p40 = Output("mm")
    p20 = Output("mm")
    ore_density = Parameter(2650.0, "kg/m^3", above=WATER_DENSITY)
    water_density = Parameter(WATER_DENSITY, "kg/m^3", above=500)

    def estimate(self, u: Values, p: Values) -> Equations:
        return self._described(self._stream(u, p), p)

    def _stream(self, u: Values, p: Values) -> Value:
        raise NotImplementedError

    def _described(self, pulp: Pulp, p: Values) -> dict[str, Value]:
        return {
            "stream": pulp,
            "solids": pulp.solids_flow,
            "water": pulp.water,
            "solids_fraction": pulp.solids_fraction,
            "volume_flow": pulp.solids_flow / p.ore_density + pulp.water / p.water_density,
        } | {f"p{share}": pulp.passing_size(share / 100) for share in (80, 60, 40, 20)}


class CrusherFeedSensor(PulpSensor):
    """The pebbles, from their belt weigher: Apelt's 5.1 to 5.4.

        solids = pebbles · pebble_fraction,      1 − exp(−(x/pebble_size)^pebble_slope) passes x

    The fraction of solids and the curve are assumed; the default curve was fitted to the Northparkes survey. The
    crusher counts as off line if the belt carries under `least_pebbles`, or if `crusher_power` is under 1 kW.
    """

    errors = {"pebbles": "7 t/h", "pebble_fraction": "1 %"}

    pebbles = Input("t/h")
    pebble_fraction = Parameter("99.9 %", above=0, at_most=1)
    pebble_size = Parameter("32.08 mm", above=0)
    pebble_slope = Parameter(2.076, "", above=0)
    least_pebbles = Parameter("2 t/h", at_least=0)
    crusher_power = Parameter("42.7 kW", wirable=True)

    def _stream(self, u: Values, p: Values) -> Value:
        shares = self.material.rosin_rammler(p.pebble_size, p.pebble_slope)
        return self.material.pulp(u.pebbles * p.pebble_fraction * shares, u.pebbles * (1 - p.pebble_fraction))

    def faults(self, found: Equations, u: Values, p: Values) -> Faults:
        yield (u.pebbles < p.least_pebbles) | (p.crusher_power < 1e3), SensorStatus.CRUSHER_OFF


class CycloneFeedSensor(PulpSensor):
    """The primary cyclone's feed, from its flow Q and its mass fraction of solids w: Apelt's 5.4 to 5.6.

        solids = w Q/(w/ore_density + (1 − w)/water_density),      1 − exp(−(x/slurry_size)^slurry_slope) passes x

    The curve is assumed, and by default was fitted to the Northparkes survey. Under 1 m³/h counts as stopped.
    """

    errors = {
        "cyclone_flow": "24 m^3/h",
        "cyclone_density": "5 %",
        "ore_density": "300 kg/m^3",
        "water_density": "100 kg/m^3",
    }

    cyclone_flow = Input("m^3/h")
    cyclone_density = Input("%")
    slurry_size = Parameter("0.944 mm", above=0)
    slurry_slope = Parameter(0.519, "", above=0)

    def _stream(self, u: Values, p: Values) -> Value:
        fraction, shares = u.cyclone_density, self.material.rosin_rammler(p.slurry_size, p.slurry_slope)
        mass = ratio(u.cyclone_flow, fraction / p.ore_density + (1 - fraction) / p.water_density)
        return self.material.pulp(mass * fraction * shares, mass * (1 - fraction))

    def faults(self, found: Equations, u: Values, p: Values) -> Faults:
        yield u.cyclone_flow < 1 / 3600, SensorStatus.STOPPED
        yield (u.cyclone_density <= 0) | (u.cyclone_density >= 1), SensorStatus.NO_SOLUTION


class DischargeSensor(CycloneFeedSensor, CrusherFeedSensor):
    """The SAG mill's discharge, whose `p80` to `p20` are the transfer sizes T80 to T20: Apelt's 5.7 to 5.9.

        discharge = crusher feed + cyclone feed − cyclone_water

    The two streams are those of `CrusherFeedSensor` and `CycloneFeedSensor`, and `cyclone_water` is all that is added
    between the mill and the cyclone. As their curves are fixed, the sizes follow only the ratio of pebbles to slurry.
    """

    errors = {"cyclone_water": "10 m^3/h"}

    cyclone_water = Input("m^3/h")

    def _stream(self, u: Values, p: Values) -> Value:
        flows = CrusherFeedSensor._stream(self, u, p).flows + CycloneFeedSensor._stream(self, u, p).flows
        return self.material.pulp(flows[:-1], flows[-1] - u.cyclone_water * p.water_density)

    def faults(self, found: Equations, u: Values, p: Values) -> Faults:
        yield from CycloneFeedSensor.faults(self, found, u, p)
        yield from CrusherFeedSensor.faults(self, found, u, p)
        yield np.minimum(found["water"], u.cyclone_water + 1e-3) < 0, SensorStatus.NO_SOLUTION
