"""The Northparkes Module 1 grinding circuit: its steady state beside the survey, then more feed and a harder ore.

A SAG mill with a screen and a pebble crusher feeds a cyclone, whose underflow goes to a ball mill in closed circuit.
The models and the survey are from Apelt's thesis. Set A has its constants. Sets B and C were fitted to the survey,
which is itself one simulated operating point, so their agreement with it is a calibration and not a validation.
"""

from typing import Any, Literal

import matplotlib.pyplot as plt
import numpy as np

import orelink as ol
from orelink.blocks import grinding
from orelink.blocks.control import PID
from orelink.blocks.signals import Mixer, Splitter

Constants = Literal["A", "B", "C"]

# The blocks' defaults are set C.
REFITTED = {"secondary_cyclones": {"size_constant": 4.567e-5, "water_constant": 18.88}}
CONSTANTS: dict[str, dict[str, dict[str, Any]]] = {
    "A": {
        "sag_mill": {
            "rate_constants": [0.3365, -1.15, 0.9458, 0.04445, -2.99],
            "discharge_factor": 1.2,
            "impact_exponent": 0.75,
            "power_factor": 1.28,
        },
        "crusher": {"none_below": "44.5 mm", "power_factor": 1.0},
        "primary_cyclone": {"size_constant": 6.1e-5, "water_constant": 18.56},
        "ball_mill": {"log_rates": [0.827, 1.56, 3.41, 1.0]},
        "secondary_cyclones": {"size_constant": 4.6e-5, "water_constant": 18.89},
    },
    "B": REFITTED
    | {
        "sag_mill": {
            "rate_constants": [0.148, -0.914, 1.072, -0.089, -2.740],
            "discharge_factor": 1.183,
            "impact_exponent": 0.75,
        }
    },
    "C": REFITTED,
}
UNITS: dict[str, tuple[Any, dict[str, Any]]] = {
    "sag_mill": (grinding.SagMill, {}),
    "sag_screen": (grinding.Screen, {}),
    "crusher": (grinding.Crusher, {}),
    "primary_cyclone": (grinding.CycloneCluster, {}),
    "ball_mill": (grinding.BallMill, {}),
    "ball_screen": (
        grinding.Screen,
        {"cut_size": "12.13 mm", "sharpness": 4.68, "fish_hook": 0.1269, "water_to_undersize": 0.99993},
    ),
    "secondary_cyclones": (
        grinding.CycloneCluster,
        {"count": 7, "diameter": 0.362, "inlet": 0.103, "vortex_finder": 0.14, "apex": 0.09, "cylinder_length": 0.243}
        | {"cone_angle": "10 deg", "flow_constant": 467.71, "sharpness": 1.48, "fish_hook": 0.5269},
    ),
}

# In t/h. They close the survey's water balance.
WATER = {
    "mill_water": 76.17,
    "sag_screen_water": 15.0,
    "cyclone_water": 84.34,
    "ball_screen_water": 15.0,
    "sump_water": 110.70,
}

# The survey's names. SMRC is the SAG mill's contents.
STREAMS = {
    "SMFF": "fresh_feed",
    "OSCP": "crusher.product",
    "SMTF": "mill_water",
    "SMRC": "sag_mill",
    "SMDC": "sag_mill.discharge",
    "OSCF": "sag_screen.oversize",
    "PCFD": "cyclone_water",
    "PCUF": "primary_cyclone.underflow",
    "PCOF": "primary_cyclone.overflow",
    "BMFD": "ball_feed",
    "BMDC": "ball_mill.discharge",
    "BSOS": "ball_screen.oversize",
    "BSUS": "ball_screen.undersize",
    "SCFD": "sump.pumped",
    "SCUF": "secondary_cyclones.underflow",
    "SCOF": "secondary_cyclones.overflow",
}


def unit(name: str, constants: Constants = "C", material: grinding.Material = grinding.NORTHPARKES) -> Any:
    """A new block for one of the circuit's units."""
    kind, dimensions = UNITS[name]
    return kind(name=name, material=material, **dimensions, **CONSTANTS[constants].get(name, {}))


def watered(bd: ol.Diagram, name: str, stream: Any) -> Any:
    return bd.add(
        grinding.WaterAddition(water=f"{WATER[name]} t/h", material=bd["fresh_feed"].material, name=name), stream
    )


def primary_circuit(bd: ol.Diagram, fresh: grinding.Pulp, constants: Constants = "C") -> Any:
    """Add the feed, the SAG mill, its screen and crusher, and the primary cyclone. Gives the underflow's splitter."""
    material, moisture = fresh.material, fresh.water / fresh.solids_flow
    feed = grinding.OreFeed(
        rate=fresh.solids_flow, moisture=moisture, retained=fresh.solids, material=material, name="fresh_feed"
    )
    chute = bd.add(Mixer(3, name="feed_chute"), bd.add(feed))
    mill = bd.add(unit("sag_mill", constants, material), watered(bd, "mill_water", chute))
    screen = bd.add(unit("sag_screen", constants, material), watered(bd, "sag_screen_water", mill.discharge))
    chute.second = bd.add(unit("crusher", constants, material), screen.oversize).product
    cyclone = bd.add(unit("primary_cyclone", constants, material), watered(bd, "cyclone_water", screen.undersize))
    split = bd.add(Splitter(share=0.9995, name="underflow_split"), cyclone.underflow)
    chute.third = split.second
    return split


def vary_ore(bd: ol.Diagram, *, coarseness: Any) -> None:
    """Stretch the feed's sizes, and with them the F80 in the SAG mill's breakage rates."""
    bd["fresh_feed"].coarseness = coarseness
    bd.add(bd["sag_mill"], feed_f80=bd.add(bd.GAIN(bd["sag_mill"].feed_f80, name="feed_f80"), coarseness))


def metered(bd: ol.Diagram, stream: str) -> Any:
    """Perfect instruments on one of the survey's streams."""
    block, _, port = STREAMS[stream].partition(".")
    meter = grinding.PulpMeter(material=bd["fresh_feed"].material, name=stream)
    return bd.add(meter, bd[block].port(port) if port else bd[block])


def circuit(name: str, fresh: grinding.Pulp, constants: Constants) -> ol.Diagram:
    bd, material = ol.Diagram(name, time="8 h", dt=30, at_rest=True), fresh.material
    split = primary_circuit(bd, fresh, constants)
    sag_mill = bd["sag_mill"]

    # The ball mill's discharge is screened, and joins the primary overflow in the sump of the secondary cyclones.
    ball_feed = bd.add(Mixer(name="ball_feed"), split.first)
    ball_mill = bd.add(unit("ball_mill", constants, material), ball_feed)
    screen = bd.add(unit("ball_screen", constants, material), watered(bd, "ball_screen_water", ball_mill.discharge))
    launder = bd.add(Mixer(name="launder"), screen.undersize, bd["primary_cyclone"].overflow)
    sump = bd.add(grinding.Sump(material=material, name="sump"), watered(bd, "sump_water", launder))
    level_control = PID(setpoint=1.5, gain=0.15, bias=0.27, lower=0, action="direct", name="level_control")
    sump.pump_flow = bd.add(level_control, sump.level)
    cyclones = bd.add(unit("secondary_cyclones", constants, material), sump.pumped)
    ball_feed.second = cyclones.underflow

    bd["fresh_feed"].multiplier = bd.STEP(T=3600, off=1.0, on=1.1, name="feed_step")
    sag_mill.hardness = ball_mill.hardness = bd.STEP(T=4.5 * 3600, off=1.0, on=1.1, name="hardness")

    fed, pebbles, product = (metered(bd, stream) for stream in ("SMFF", "OSCF", "SCOF"))
    bd.scope("SAG mill charge", total_charge=sag_mill.total_charge, ball_charge=sag_mill.ball_charge)
    bd.scope("Ore in the SAG mill", rock_mass=sag_mill.rock_mass)
    bd.scope("Power", sag_power=sag_mill.power, ball_mill_power=ball_mill.power)
    bd.scope("Pebbles", pebbles=pebbles.solids)
    bd.scope("Product size", product_p80=product.p80)
    bd.scope("Solids", feed=fed.solids, product=product.solids)
    return bd


def build(constants: Constants = "C", water_in_ratio: bool = False) -> ol.Diagram:
    bd = circuit("grinding_circuit", grinding.read_survey().streams["SMFF"], constants)
    for name, water in WATER.items() if water_in_ratio else ():
        bd[name].water = bd.add(bd.GAIN(water / 185, name=f"{name}_ratio"), bd["SMFF"].solids)
    return bd


def surveyed(point: ol.OperatingPoint, descriptions: Any) -> grinding.Survey:
    """A rest point of the circuit, as a survey of it."""
    streams = {name: point[signal] for name, signal in STREAMS.items() if name != "SMRC"}
    streams["SMRC"] = streams["SMFF"].replace(
        solids=point["sag_mill.rock"] / 3600, water=point["sag_mill.water"] / 3600
    )
    return grinding.Survey(
        {name: streams[name] for name in STREAMS},
        {"SMRC": point["sag_mill.power"], "OSCP": point["crusher.power"], "BMDC": point["ball_mill.power"]},
        {"PCFD": point["primary_cyclone.pressure"], "SCFD": point["secondary_cyclones.pressure"]},
        descriptions,
    )


def size_curves(survey: grinding.Survey, **models: grinding.Survey) -> Any:
    groups = {
        "SAG mill": ["SMFF", "SMRC", "SMDC", "OSCF", "OSCP"],
        "Primary cyclone": ["PCFD", "PCUF", "PCOF"],
        "Ball mill and secondary cyclones": ["BMDC", "BSOS", "SCUF", "SCOF"],
    }
    sieves = 1e3 * np.array(survey.material.sieves)
    with ol.plot_style():
        picture, panels = plt.subplots(1, 3, figsize=(14, 4.4), sharey=True)
        for panel, (title, names) in zip(panels, groups.items(), strict=True):
            for name in names:
                (points,) = panel.semilogx(sieves, 100 * survey.streams[name].passing, "o", markersize=3.5, label=name)
                for model, style in zip(reversed(models.values()), ("-", ":"), strict=False):
                    panel.plot(
                        sieves, 100 * model.streams[name].passing, style, color=points.get_color(), linewidth=1.2
                    )
            panel.set(title=title, xlabel="size [mm]")
            panel.xaxis.set_major_formatter("{x:g}")
            panel.legend(loc="upper left" if panel is panels[0] else "lower right")
        panels[0].set_ylabel("passing [%]")
        lines = (f"{style}: {label}" for label, style in zip(reversed(models), ("lines", "dotted"), strict=False))
        picture.suptitle(f"points: survey;  {';  '.join(lines)}", fontsize=10)
    return picture


def figures(result: ol.Result) -> ol.Figures:
    """The steady state that the run starts from."""
    assert result.start is not None
    survey = grinding.read_survey()
    steady = surveyed(result.start, survey.descriptions)
    return {
        "steady_state_beside_the_survey": ol.Table(steady.beside(survey)),
        **{name: ol.Table(table, printed=False) for name, table in steady.tables().items()},
        "sag_power": (steady.power["SMRC"], "kW"),
        "sag_filling": (result.start["sag_mill.total_charge"], "%"),
        "primary_pressure": (steady.pressure["PCFD"], "kPa"),
        "secondary_pressure": (steady.pressure["SCFD"], "kPa"),
        "product_p80": (steady.streams["SCOF"].p80, "mm"),
        "size_curves": size_curves(survey, model=steady),
    }


if __name__ == "__main__":
    ol.main(build, figures)
