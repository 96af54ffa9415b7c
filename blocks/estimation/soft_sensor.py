"""What all soft sensors share: a status, an uncertainty, and the last good estimate."""

from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np

from ...core import (
    Equations,
    Output,
    Parameter,
    SampledBlock,
    Setting,
    State,
    Stream,
    Value,
    Values,
    seeking_rest,
    to_vector,
)
from ...core.primitives import with_slopes
from ...core.signals import Array, assemble, size_of


class SensorStatus(IntEnum):
    GOOD = 0
    MISSING = 1
    STOPPED = 2
    CRUSHER_OFF = 3
    NO_SOLUTION = 4
    BALLS_ABOVE_TOTAL = 5
    OVERFULL = 6


Faults = Iterator[tuple[Value, SensorStatus]]


class SoftSensor(SampledBlock):
    """Infers signals from readings at each tick. A subclass gives `estimate`, and may give `faults` and `errors`.

        name_uncertainty = √Σ (∂name/∂θ · θ_error)²,   over each input and parameter θ in `errors`

    The errors are taken to be independent, and the uncertainty has their level of confidence. A stream's is relative.
    `systematic` scales those of the parameters that are not wired, so that 0 leaves the readings' alone.

    `status` is a `SensorStatus`. NaN is a missing reading, and `fault` passes on another sensor's status. While it is
    not 0, the outputs keep their last good values, or zero if there are none. With `holds=False`, only a missing
    reading or the lack of a solution is held. `smoothing` is the time constant of a lag on the good estimates.
    """

    errors: ClassVar[Mapping[str, Any]] = {}
    _takes_gaps = True
    _one_tick_late: ClassVar[tuple[str, ...]] = ()
    """Parameters that may be fed back from the sensor's own results."""

    status = Output("")
    last_good = State()
    late = State()
    period = Parameter(120.0, "s", above=0, below=np.inf)
    fault = Parameter(0.0, "", wirable=True)
    systematic = Parameter("100 %", at_least=0, below=np.inf)
    smoothing = Parameter(0.0, "s", at_least=0, below=np.inf)
    holds = Setting(True, choices=(True, False))

    def estimate(self, u: Values, p: Values) -> Equations:
        """The value of each output that the subclass declares."""
        raise NotImplementedError

    def faults(self, found: Equations, u: Values, p: Values) -> Faults:
        """Conditions that spoil the estimate, each with its status. The first that holds counts."""
        yield from ()

    def __init_subclass__(cls) -> None:
        cls.errors = {
            name: error for base in reversed(cls.__mro__) for name, error in vars(base).get("errors", {}).items()
        }
        added: dict[str, Any] = {
            f"{name}_error": Parameter(error, at_least=0, wirable=True) for name, error in cls.errors.items()
        }
        for name, port in vars(cls).items():
            if type(port) is Output and isinstance(port.signal, str) and port.size is None:
                added[f"{name}_uncertainty"] = Output(port.signal)
        for name, entry in added.items():
            entry.name = name
            setattr(cls, name, entry)
        super().__init_subclass__()

    def initial_state(self, u: Values, p: Values) -> Equations:
        late = [self._values[name] if name in self._inputs else getattr(p, name) for name in self._one_tick_late]
        return {
            "last_good": np.zeros(1 + sum(map(size_of, self._held_types().values()))),
            "late": np.hstack([*late, 0.0]),
        }

    def outputs(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        status, kept = self._reading(x, u, p)
        elements = iter(kept[1:])
        return {name: assemble(signal, elements) for name, signal in self._held_types().items()} | {"status": status}

    def update(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        late = np.hstack([*(getattr(p, name) for name in self._one_tick_late), 0.0])
        return {
            "last_good": np.where(seeking_rest(), x.last_good, self._reading(x, u, p)[1]),
            "late": np.where(seeking_rest(), x.late, np.where(np.isfinite(late), late, x.late)),
        }

    def _held_types(self) -> dict[str, Any]:
        return {name: port.type_on(self) for name, port in self._outputs.items() if name != "status"}

    def _reading(self, x: Values, u: Values, p: Values) -> tuple[Value, Value]:
        """The status; and 1 if there has been a good estimate, followed by the other outputs."""
        late = dict(zip(self._one_tick_late, x.late, strict=False))
        p = _changed(p, self._adjustable, late)
        found = self._with_uncertainties(u, p)
        new = np.hstack([1.0, *(to_vector(found[name]) for name in self._held_types())])
        readings = sum(np.sum(to_vector(getattr(u, name))) for name in self._inputs if name not in late)
        status = np.where(np.isfinite(np.sum(new)), 0, int(SensorStatus.NO_SOLUTION))
        for condition, code in reversed([(~np.isfinite(readings), SensorStatus.MISSING), *self.faults(found, u, p)]):
            status = np.where(condition, int(code), status)
        is_usable = np.isfinite(np.sum(new)) & (status != SensorStatus.MISSING) & (status != SensorStatus.NO_SOLUTION)
        status = np.where((p.fault > 0) & (status != SensorStatus.STOPPED), p.fault, status)
        memory = x.last_good[0] * np.exp(-p.period / np.maximum(p.smoothing, 1e-300))
        return status, np.where(
            status == 0 if self.holds else is_usable, new + memory * (x.last_good - new), x.last_good
        )

    def _with_uncertainties(self, u: Values, p: Values) -> dict[str, Value]:
        types = {name: signal for name, signal in self._held_types().items() if not name.endswith("_uncertainty")}
        numbers = [
            name
            for name, signal in types.items()
            if isinstance(signal, Array) and f"{name}_uncertainty" in self._outputs
        ]
        order = [*numbers, *(name for name in types if name not in numbers)]

        def estimated(nudges: Value) -> Value:
            moved = {}
            for name, nudge in zip(self.errors, nudges, strict=True):
                value = getattr(p if name in self._adjustable else u, name)
                change = nudge * getattr(p, f"{name}_error") * (1.0 if name in self._inputs else p.systematic)
                is_relative = isinstance(value, Stream) or np.ndim(value)
                moved[name] = _scaled(value, 1 + change) if is_relative else value + change
            found = self.estimate(_changed(u, self._inputs, moved), _changed(p, self._adjustable, moved))
            return np.hstack([to_vector(found[name]) for name in order])

        values, slopes = with_slopes(estimated, len(self.errors), len(numbers))
        elements, spreads = iter(values), np.sqrt(np.sum(slopes * slopes, axis=1))
        found = {name: assemble(types[name], elements) for name in order}
        return found | {f"{name}_uncertainty": spread for name, spread in zip(numbers, spreads, strict=True)}


def _scaled(value: Value, factor: Value) -> Value:
    return value.from_flows(factor * value.flows) if isinstance(value, Stream) else factor * value


def _changed(values: Values, names: Any, changes: Mapping[str, Value]) -> Values:
    return Values("input or parameter", names, lambda name: changes[name] if name in changes else getattr(values, name))
