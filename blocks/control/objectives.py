"""What a predictive controller may move, and what it is to achieve. Numbers are SI, or text with a unit."""

from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Any, Literal


@dataclass(frozen=True)
class Manipulated:
    """An input that the controller moves. It adds, over the horizon,

        move_weight · (Δu/scale)² + weight · ((u − target)/scale)²

    signal:   the model's input, source or parameter; by default, the name that it has in the controller
    initial:  its value before the first move; by default, that in the model
    rate:     the most that it may change in a second
    """

    signal: str | None = None
    _: KW_ONLY
    initial: Any = None
    lower: Any = -inf
    upper: Any = inf
    rate: Any = inf
    scale: Any = 1.0
    move_weight: Any = 0.0
    weight: Any = 0.0
    target: Any = 0.0


@dataclass(frozen=True)
class Controlled:
    """A signal of the model that is to follow a set-point, to keep within a band, or both. It adds

        weight · ((y − setpoint)/scale)²   at each step,      band_weight · (slack/scale)²   once

    where `slack` is the furthest that y leaves `lower` to `upper` within the horizon.

    priority:     ranks the band above the whole cost: 1 gives way last, then 2, and so on. "hard" never gives way
    terminal:     the step of the horizon at which y must equal its set-point
    correction:   how a measurement corrects the model. Its error is taken to stay ("bias"), or to go on growing, as an
                  integrator's does ("ramp"). With None the signal is not measured, and has no input port
    filter_gain:  the share of each new error that goes into the bias, or into the ramp's slope
    """

    signal: str | None = None
    _: KW_ONLY
    setpoint: Any = None
    scale: Any = 1.0
    weight: Any = 1.0
    lower: Any = -inf
    upper: Any = inf
    band_weight: Any = 1e4
    priority: int | Literal["hard"] | None = None
    terminal: int | None = None
    correction: Literal["bias", "ramp"] | None = "bias"
    filter_gain: Any = 1.0
