"""Sampled blocks whose work at a tick is an algorithm, such as an optimiser, and not a set of equations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .block import SampledBlock
from .errors import BlockError
from .records import Value
from .symbolic.steps import Role, Service, Step
from .symbolic.symbol import Symbol, lift, wrap
from .symbolic.tape import active_tape


class Procedure:
    """One run of such a block. It is called once at each tick, in order, and may keep what it likes between them."""

    def tick(self, t: float, arguments: NDArray[np.float64]) -> NDArray[np.float64]:
        raise NotImplementedError

    def messages(self) -> list[tuple[float, str]]:
        """What the user must hear of after the run, each with the time at which it first happened."""
        return []

    def counts(self) -> dict[str, int]:
        """For the run's summary."""
        return {}


class ProcedureBlock(SampledBlock):
    """Each run gets a `Procedure` of its own from `_begin`, so the block itself keeps nothing."""

    _takes_gaps = True

    def _begin(self) -> Procedure:
        raise NotImplementedError

    def _computed(self, arguments: list[Value], idle: list[Value]) -> Value:
        """The procedure's results. They are `idle` before the first tick, and while rest or the start is sought."""
        tape = active_tape()
        if tape is None:
            raise BlockError(
                "It runs in Python at its ticks, which only Orelink's executor does. Use orelink.simulate."
            )
        given, resting = (
            [lift(element) for part in parts for element in np.ravel(part)] for parts in (arguments, idle)
        )

        def make() -> list[Any]:
            due = tape.tick > 1.0
            results = tape.memory.allocate("computed", len(resting))
            tape.procedures.append((tape.owner, len(given), len(resting)))
            tape.items.append(
                Step(
                    Service.CALL_PYTHON,
                    [due.expression, tape.time, *(element.expression for element in given)],
                    results,
                    tape.owner,
                    Role.HOLD,
                    index=-len(tape.procedures),
                    idle=[element.expression for element in resting],
                )
            )
            return [np.where(due, Symbol(result), other) for result, other in zip(results, resting, strict=True)]

        return wrap(np.array(tape.once(("procedure", tape.owner), make), dtype=object))
