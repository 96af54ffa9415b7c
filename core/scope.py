"""The block that marks signals for logging and plotting."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from bdsim import SinkBlock
from numpy.typing import ArrayLike, NDArray

from .errors import ParameterError
from .units import to_si

ScopeKind = Literal["time", "xy", "spectrum", "sizes", "log"]


@dataclass(frozen=True)
class Points:
    """Measurements to draw over a trace, in SI units."""

    label: str
    along: NDArray[np.float64]
    values: NDArray[np.float64]


class Scope(SinkBlock):  # type: ignore[misc]
    """One plot of named signals. `Diagram.scope` makes and wires it."""

    def __init__(self, title: str, labels: list[str], unit: str | None, kind: ScopeKind) -> None:
        super().__init__(nin=len(labels))
        self.title, self.labels, self.unit, self.kind = title, labels, unit, kind
        self.points: list[Points] = []

    def mark(self, along: ArrayLike, values: ArrayLike, *, label: str, unit: str | None = None) -> Self:
        """Draw measured points over the traces. `along` is the time, or what else goes across, in SI."""
        times, numbers = np.asarray(along, dtype=float), to_si(np.asarray(values, dtype=float), unit)
        if times.ndim != 1 or times.shape != numbers.shape:
            raise ParameterError(
                f"'{label}' has {times.size} places and {numbers.size} values. Give one of each a point."
            )
        self.points = [*self.points, Points(label, times, numbers)]
        return self

    def step(self, t: float, inputs: list[Any]) -> None:
        """bdsim's executor calls this. It draws none of Orelink's scopes."""
