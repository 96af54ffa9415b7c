"""Dual-loop predictive control of a dense-medium cyclone with pumped storage, beside feed-forward alone.

After Zhang, Xia and Zhu. An outer nonlinear MPC sets the medium's density from the known feed schedule and from late
assays of the product. An inner linear MPC makes that density with water and magnetite. The horizons, the supply and
the pumps are the paper's. The coal, its schedule, the set-point, the weights and the limits are assumed.
"""

from dataclasses import replace
from typing import Any

import numpy as np

import orelink as ol
from orelink.blocks import coal
from orelink.blocks.control import Controlled, LinearMPC, Manipulated, NonlinearMPC
from orelink.blocks.signals import FromTable, LaboratorySampler, WhiteNoise

PERIOD, DURATION = 14, 7200
MODULES, SHIFT = 15, 16 / 24
OTHER_ASSAYS = [0.010, 0.0135, 0.1205]

# The weight on the density itself stands for the energy of pumping it.
DENSITY = Manipulated(initial=1450, lower=1300, upper=1700, rate=5 / PERIOD, scale=1000, weight=1e-4)


def separation() -> ol.Diagram:
    """The scheduled feed, the mixing box and the cyclone: the plant, and with no assay error the controllers' model."""
    bd = ol.Diagram("separation")
    ports = bd.inputs("density", "assay_error")
    scheduled_ash = bd.add(FromTable([0.32, 0.36, 0.28], times=[0, 2400, 4800], name="scheduled_ash"))
    true_assays = bd.FUNCTION(
        lambda ash, error: np.hstack([ash, OTHER_ASSAYS]) * (1 + error), nin=2, name="true_assays"
    )
    assays = bd.add(bd.DEMUX(4, name="assays"), bd.add(true_assays, scheduled_ash, ports[1]))
    feed = coal.CoalFeed(rate=9.42, name="feed")
    bd.add(feed, ash=assays[0], sulphur=assays[1], moisture=assays[2], volatiles=assays[3])
    medium = bd.add(coal.MediumFeed(name="medium"), density=ports[0])
    box = bd.add(coal.MixingBox(name="mixing_box"), ore=feed, medium=medium)
    bd.outputs(carbon=bd.add(coal.PartitionCyclone(name="cyclone"), box).product_carbon)
    return bd


def optimiser(density: Manipulated, carbon: Controlled, **options: Any) -> NonlinearMPC:
    """The cyclone settles in a second or two, so at 14 s its model is static."""
    signals: dict[str, Any] = {"manipulated": {"density": density}, "controlled": {"carbon": carbon}}
    return NonlinearMPC(separation(), period=PERIOD, static=True, **signals, **options)


def outer_loops(name: str, carbon: float, *, terminal: bool = False) -> tuple[ol.Diagram, Any, Any, Any, float]:
    """The diagram with all but the density's way from the MPC to the cyclone; those two, the plan, and its start."""
    bd = ol.Diagram(name, time=DURATION, dt=2, at_rest=True)
    error = bd.add(WhiteNoise(period=PERIOD, mean=[0.05] * 4, deviation=0, name="assay_error"))

    # Feed-forward is one plan over the whole schedule. It starts from the best density for the first coal.
    aim = Controlled(setpoint=carbon)
    start = optimiser(replace(DENSITY, rate=np.inf), aim, horizon=1).plan().inputs["density"][0]
    density = replace(DENSITY, initial=start)
    plan = optimiser(density, aim, horizon=DURATION // PERIOD + 1).plan()
    planned = bd.add(FromTable(plan.inputs["density"], plan.t, name="feedforward"))
    open_loop = bd.add(bd.SUBSYSTEM(separation(), name="open_loop"), density=planned, assay_error=error)

    # Feedback plans anew at every step, with the model corrected by each assay at the time of its sample.
    plant = bd.add(bd.SUBSYSTEM(separation(), name="plant"), assay_error=error)
    laboratory = bd.add(LaboratorySampler(period=294, delay=1204, name="laboratory"), plant.carbon)
    mpc = optimiser(density, replace(aim, terminal=5 if terminal else None), horizon=7, moves=5, name="mpc")
    setpoint = bd.CONSTANT(carbon, name="setpoint")
    bd.add(mpc, carbon=laboratory.result, carbon_sampled_at=laboratory.sampled_at, carbon_setpoint=setpoint)

    bd.scope("Product carbon", carbon_feedforward=open_loop.carbon, carbon_mpc=plant.carbon, carbon_setpoint=setpoint)
    return bd, mpc, plant, planned, start


def inner_mpc(start: float, look_ahead: float, *, terminal: bool) -> LinearMPC:
    last = 4 if terminal else None
    return LinearMPC(
        coal.LinearisedSupply(initial_density=start, look_ahead=look_ahead),
        period=1,
        horizon=8,
        moves=4,
        manipulated={"volume_acceleration": Manipulated(weight=1), "density_jerk": Manipulated(weight=1e-4)},
        controlled={
            "volume": Controlled("volume_ahead", setpoint=2.0, scale=0.1, terminal=last, correction=None),
            "density": Controlled("density_ahead", setpoint=start, terminal=last, correction=None),
            "valve": Controlled(lower=0, upper=1, scale=0.01, priority=1),
            "screw_speed": Controlled(lower=0, upper="600 rpm", scale="6 rpm", priority=1),
        },
        states={"coordinates": "plant.coordinates"},
        name="inner_mpc",
    )


def build(
    carbon: float = 0.705, look_ahead: float = 2.0, outer_terminal: bool = False, inner_terminal: bool = False
) -> ol.Diagram:
    bd, mpc, plant, planned, start = outer_loops("dms_mpc", carbon, terminal=outer_terminal)

    # Recovered magnetite, water and make-up are mixed, pumped up, and mixed again with what the storage returns.
    sump = bd.add(coal.CorrectedMediumSump(initial_density=start, name="sump"))
    storage = bd.add(coal.PumpedStorage(initial_density=start, name="storage"), sump.outlet)
    sump.recovered = bd.add(coal.MagnetiteRecovery(name="recovery"), storage.outlet).recovered
    plant.density = density = storage.outlet.density

    # The linearisation makes that supply a chain of integrators, on which the inner MPC works.
    inner = bd.add(inner_mpc(start, look_ahead, terminal=inner_terminal), density_setpoint=mpc.density)
    dosing = bd.add(coal.SupplyLinearisation(name="linearisation"), inner.volume_acceleration, inner.density_jerk)
    bd.add(dosing, volume=sump.volume, corrected_density=sump.outlet.density, density=density)
    bd.add(inner, coordinates=dosing.coordinates, valve=dosing.valve, screw_speed=dosing.screw_speed)
    bd.add(sump, valve=dosing.valve, screw_speed=dosing.screw_speed)

    # Without storage, one pump lifts all the medium to the top of the plant.
    single = bd.add(coal.PumpPower(name="single_pump"), sump.outlet.flow + storage.stored_flow, planned)
    lifting = bd.add(coal.PumpPower(name="sump_pump"), sump.outlet.flow, sump.outlet.density)
    returning = bd.add(coal.PumpPower(head=20, name="storage_pump"), storage.stored_flow, density)

    bd.scope("Medium density", density_feedforward=planned, density_mpc=density, density_setpoint=mpc.density)
    bd.scope("Water valve", water_valve=dosing.valve)
    bd.scope("Magnetite screw", screw_speed=dosing.screw_speed)
    bd.scope("Sump", sump_volume=sump.volume)
    bd.scope("Pump energy", energy_feedforward=single.energy, energy_mpc=lifting.energy + returning.energy)
    return bd


def carbon_errors(result: ol.Result) -> dict[str, float]:
    """The root mean square distance from the set-point."""
    errors = {case: result[f"carbon_{case}"] - result["carbon_setpoint"] for case in ("feedforward", "mpc")}
    return {case: np.sqrt(np.mean(error**2)) for case, error in errors.items()}


def figures(result: ol.Result) -> ol.Figures:
    """The energy is that of 15 modules that run for 16 h a day, at the mean power of this run."""
    energy = {case: result[f"energy_{case}"][-1] / result.t[-1] * MODULES * SHIFT for case in ("feedforward", "mpc")}
    return {
        **{f"carbon_rms_{case}": (error, "%") for case, error in carbon_errors(result).items()},
        "density_rms": (np.sqrt(np.mean((result["density_mpc"] - result["density_setpoint"]) ** 2)), "kg/m^3"),
        **{f"pump_energy_{case}": (power, "kWh/day") for case, power in energy.items()},
        "pump_energy_ratio": (energy["mpc"] / energy["feedforward"], ""),
    }


if __name__ == "__main__":
    ol.main(build, figures)
