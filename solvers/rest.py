"""The rest point of a diagram."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..core.errors import ParameterError
from ..core.model import Model, state_names
from ..core.names import Names
from ..core.signals import as_floats, assemble
from .holding import hold_outputs
from .programs import compiling
from .relaxation import RestProblem
from .workspace import Floats, Variant


@dataclass(repr=False, eq=False)
class OperatingPoint:
    """A rest point. `point["block.port"]` is a signal or a state there, in SI units. Pass it to a run as `start=`."""

    parameters: dict[str, Any]
    """Those that the point was found with, the freed ones included. A run from the point uses them."""
    eigenvalues: Any
    """Of the continuous states, with delays left out; None if there are sampled states or over 1,000 states."""
    _names: Names
    _find_signals: Callable[[], Floats]
    """Their program can take seconds to compile, and a run from the point has no need of it."""
    _contents: dict[str, float]
    _warnings: list[str] = field(default_factory=list)

    @cached_property
    def _signals(self) -> Floats:
        with compiling():
            return self._find_signals()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_signals": self._signals, "_find_signals": None}

    def __getitem__(self, name: str) -> Any:
        signal = self._names[name]
        return assemble(as_floats(signal.type), iter(self._signals[signal.start :]))

    @property
    def states(self) -> dict[str, Any]:
        return {
            signal.name: assemble(signal.type, iter(self._signals[signal.start :])) for signal in self._names.states
        }

    def __repr__(self) -> str:
        return f"<OperatingPoint of {len(self._names.states)} states>"

    def _values_for(self, variant: Variant) -> Floats:
        names = _content_names(variant)
        if odd := sorted(self._contents.keys() ^ set(names)):
            raise ParameterError(f"The operating point and the diagram differ in {odd[0]}. Trim this diagram anew.")
        return np.array([self._contents[name] for name in names])


def _content_names(variant: Variant) -> list[str]:
    return variant.programs.once("contents", lambda: _name_contents(variant.programs.model))


def _name_contents(model: Model) -> list[str]:
    counts: dict[str, int] = {}
    names = state_names(model.continuous + model.discrete)
    for line in model.tape.lines:
        for _ in line.outputs:
            counts[line.owner] = counts.get(line.owner, 0) + 1
            names.append(f"delayed value {counts[line.owner]} of {line.owner}")
    return names


def find_rest(
    variant: Variant, names: Names, seed: int, hold: Mapping[str, Any] | None = None, free: Sequence[str] = ()
) -> OperatingPoint:
    problem = RestProblem(variant, seed)
    x, freed = (
        hold_outputs(problem, names, hold or {}, [free] if isinstance(free, str) else free)
        if hold or free
        else (problem.relax(), {})
    )
    contents = np.concatenate([problem.values, problem.evaluate("lines", x)])
    point = OperatingPoint(
        freed,
        None,
        names,
        # A callback may yet teach the tracer something, or fail, which must not wait until the point is read.
        problem.evaluate("signals", x).copy if problem.model.callbacks else partial(problem.evaluate, "signals", x),
        dict(zip(_content_names(variant), contents.tolist(), strict=True)),
    )
    if problem.continuous == len(x) <= 1000:
        modes = point.eigenvalues = np.linalg.eigvals(problem.jacobian("imbalance", x).toarray())
        if len(modes) and modes.real.max() > 1e-7 * abs(modes).max():
            point._warnings.append(
                f"The rest point is unstable: a disturbance grows at {modes.real.max():.3g} per second. "
                "A run will leave it."
            )
    return point
