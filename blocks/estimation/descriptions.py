"""What a filter is told of its signals. Numbers are SI, or text with a unit; each spread is a standard deviation."""

from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Any


@dataclass(frozen=True)
class Estimated:
    """A state or a parameter of the model that is not known exactly.

    signal:     its name in the model; by default, the name that it has in the filter
    initial:    the first estimate; by default, its value in the model
    spread:     of that estimate
    drift:      of the random change that it makes in each period, besides what the model gives
    """

    signal: str | None = None
    _: KW_ONLY
    initial: Any = None
    spread: Any = 0.0
    drift: Any = 0.0
    lower: Any = -inf
    upper: Any = inf


@dataclass(frozen=True)
class Sensor:
    """A signal of the model that is measured, with an error of deviation `noise`, at one tick in `every`."""

    signal: str | None = None
    _: KW_ONLY
    noise: Any = None
    every: Any = 1


@dataclass(frozen=True)
class Known:
    """An input, a source or a parameter of the model that is fed to the filter, with an error of deviation `noise`."""

    signal: str | None = None
    _: KW_ONLY
    initial: Any = None
    noise: Any = 0.0
