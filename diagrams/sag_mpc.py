"""A SAG mill's charge under a coarser feed: with no control, with PI on power, and with a prioritised MPC.

The plant is the matrix of responses in Tables 8.6 to 8.8 of Apelt's thesis. Its rates of change are about five times
what a volume balance gives: `--pace 0.2` mends that. The scenario, the limits and the tuning are assumed.
"""

from typing import Any

import numpy as np

import orelink as ol
from orelink.blocks.control import PID, Controlled, LinearMPC, Manipulated
from orelink.blocks.signals import FromTable, Lag, Ramp, ResponseMatrix

MINUTE = 60.0
IN_SI = {"t": 1e3, "kW": 1e3, "%": 0.01, "t/h": 1 / 3.6, "m^3/h": 1 / 3600, "mm": 1e-3}

INPUTS = {
    "feed_rate": (225, "t/h"),
    "mill_water": (75, "m^3/h"),
    "cyclone_water": (90, "m^3/h"),
    "ball_addition": (2.5, "t/h"),
    "f80": (65, "mm"),
}

# The nominal value, its unit, the band, and how far outside the band costs 1.
OUTPUTS = {
    "weight": (185, "t", 170, 195, 1),
    "power": (2825, "kW", 2600, 2850, 0.1),
    "rock_charge": (12, "%", 8, 16, 1),
    "ball_charge": (12, "%", 10, 14, 1),
    "scats": (80, "t/h", 50, 110, 5),
    "cyclone_flow": (440, "m^3/h", 380, 500, 10),
    "cyclone_density": (45, "%", 40, 50, 1),
    "t80": (13, "mm", 11, 13, 0.1),
    "feed_density": (72, "%", 68, 76, 1),
    "total_water": (165, "m^3/h", 140, 190, 5),
}

# In those units and in minutes: (rate of change, delay), and (gain, time constant, delay).
RAMPS = {
    "weight": {"feed_rate": (0.025, 5), "ball_addition": (0.024, 2), "f80": (0.025, 15)},
    "power": {"feed_rate": (0.782, 5), "ball_addition": (2.606, 2), "f80": (0.719, 2)},
    "rock_charge": {"feed_rate": (0.037, 5), "ball_addition": (-0.312, 2), "f80": (0.037, 2)},
    "ball_charge": {"feed_rate": (-8e-6, 5), "ball_addition": (0.013, 2), "f80": (-8e-6, 5)},
}
LAGS = {
    "scats": {"feed_rate": (1.66, 64, 7), "ball_addition": (3.01, 13, 5), "f80": (-0.13, 2, 5)},
    "cyclone_flow": {
        "feed_rate": (3.86, 42, 10),
        "mill_water": (4.11, 8, 2),
        "cyclone_water": (1.25, 2, 4),
        "ball_addition": (-38.7, 13, 5),
        "f80": (-1.77, 2, 7),
    },
    "cyclone_density": {
        "feed_rate": (0.1, 42, 10),
        "mill_water": (-0.012, 8, 2),
        "cyclone_water": (-0.13, 2, 2),
        "ball_addition": (0.41, 13, 5),
        "f80": (-0.041, 7, 2),
    },
    "t80": {"feed_rate": (0.09, 62, 8), "ball_addition": (1.5, 13, 5), "f80": (0.024, 19, 11)},
    "feed_density": {"feed_rate": (0.08, 2, 5), "mill_water": (-0.23, 2, 2)},
    "total_water": {"mill_water": (1.0, 2, 2), "cyclone_water": (1.0, 2, 2)},
}


def plant(name: str, pace: float, delays: bool) -> ResponseMatrix:
    def scale(output: str, source: str) -> float:
        return IN_SI[OUTPUTS[output][1]] / IN_SI[INPUTS[source][1]]

    responses: dict[tuple[str, str], Lag | Ramp] = {}
    for output, ramps in RAMPS.items():
        for source, (rate, delay) in ramps.items():
            responses[output, source] = Ramp(pace * rate * scale(output, source) / MINUTE, delays * delay * MINUTE)
    for output, lags in LAGS.items():
        for source, (gain, lag, delay) in lags.items():
            responses[output, source] = Lag(gain * scale(output, source), lag * MINUTE, delay * MINUTE)
    inputs, outputs = ({key: f"{row[0]} {row[1]}" for key, row in side.items()} for side in (INPUTS, OUTPUTS))
    return ResponseMatrix(responses, inputs=inputs, outputs=outputs, name=name)


def controller(model: ResponseMatrix) -> LinearMPC:
    def moved(name: str, lower: float, upper: float, step: float) -> Manipulated:
        nominal, unit = INPUTS[name][0], IN_SI[INPUTS[name][1]]
        most = (0.1 if name == "ball_addition" else 2) * unit / MINUTE
        return Manipulated(
            initial=nominal * unit, lower=lower * unit, upper=upper * unit, rate=most, scale=step * unit, move_weight=1
        )

    aims, held_within = {}, {"rock_charge": 0.1, "ball_charge": 0.005}
    for name, (nominal, shown_in, lower, upper, slack) in OUTPUTS.items():
        unit, scale = IN_SI[shown_in], held_within.get(name, slack)
        aims[name] = Controlled(
            setpoint=nominal * unit if name in held_within else None,
            scale=scale * unit,
            lower=lower * unit,
            upper=upper * unit,
            band_weight=(scale / slack) ** 2,
            priority=1 if name in ("power", "ball_charge") else None,
            correction="ramp" if name in RAMPS else "bias",
            filter_gain=0.5 if name in RAMPS else 1.0,
        )
    manipulated = {
        "feed_rate": moved("feed_rate", 180, 260, 1),
        "mill_water": moved("mill_water", 55, 95, 1),
        "cyclone_water": moved("cyclone_water", 70, 110, 1),
        "ball_addition": moved("ball_addition", 0, 5, 0.1),
    }
    return LinearMPC(
        model,
        period=MINUTE,
        horizon=60,
        moves=5,
        manipulated=manipulated,
        controlled=aims,
        disturbances=["f80"],
        name="mpc",
    )


def build(pace: float = 1.0, delays: bool = False, feedforward: bool = True) -> ol.Diagram:
    """`pace` scales the rates of change, and `delays` keeps the tables' dead times on them."""
    if not pace > 0:
        raise ol.ParameterError(f"The pace is {pace:g}. Give a number above zero, such as 0.2.")
    bd = ol.Diagram("sag_mpc", time="240 min", dt=30)
    steps = np.arange(1, 11)
    sizes, minutes = np.r_[65, 65 + steps / 2, 70 - steps / 2], np.r_[0, 8 + 2 * steps, 86 + 2 * steps]
    f80 = bd.add(FromTable(1e-3 * sizes, MINUTE * minutes, name="f80"))
    steady: dict[str, Any] = {name: value * IN_SI[unit] for name, (value, unit) in INPUTS.items()}

    plants = {case: bd.add(plant(f"plant_{case}", pace, delays)) for case in ("open_loop", "pi", "mpc")}
    bd.add(plants["open_loop"], **steady | {"f80": f80})

    gain = 0.25 * IN_SI["t/h"] / IN_SI["kW"] / pace
    pi = bd.add(
        PID(
            setpoint="2825 kW",
            gain=gain,
            integral_time="20 min",
            bias="225 t/h",
            lower="180 t/h",
            upper="260 t/h",
            name="pi",
        ),
        plants["pi"].power,
    )
    bd.add(plants["pi"], **steady | {"f80": f80, "feed_rate": pi})

    mpc = bd.add(controller(plant("model", pace, delays)), f80=f80 if feedforward else steady["f80"])
    bd.add(mpc, **{name: plants["mpc"].port(name) for name in OUTPUTS})
    bd.add(plants["mpc"], f80=f80, **{name: mpc.port(name) for name in INPUTS if name != "f80"})

    bd.scope("Feed size", unit="mm", f80=f80)
    for name, title in {
        "rock_charge": "Rock charge",
        "ball_charge": "Ball charge",
        "power": "Power",
        "weight": "Weight",
        "t80": "Transfer size",
    }.items():
        bd.scope(title, **{f"{name}_{case}": block.port(name) for case, block in plants.items()})
    bd.scope(
        "Feed rate", unit="t/h", feed_rate_open_loop=steady["feed_rate"], feed_rate_pi=pi, feed_rate_mpc=mpc.feed_rate
    )
    bd.scope("Ball addition", ball_addition_mpc=mpc.ball_addition)
    return bd


def figures(result: ol.Result) -> ol.Figures:
    """The worst departures of the charges from their set-points are in points of the mill's volume."""
    worst = {
        f"worst_{name}_{case}": (abs(result[f"{name}_{case}"] - 0.12).max(), "%")
        for name in ("rock_charge", "ball_charge")
        for case in ("open_loop", "pi", "mpc")
    }
    return worst | {
        "throughput_gain_over_pi": (result["feed_rate_mpc"].mean() / result["feed_rate_pi"].mean() - 1, "%")
    }


if __name__ == "__main__":
    ol.main(build, figures)
