"""A diagram's equations near one point, for exact derivatives there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ..core.errors import ParameterError
from ..core.linking import column, link
from ..core.model import elements_of, state_names
from ..core.names import Signal
from ..core.symbolic.steps import RESTING_SLOT, SX, Definition
from ..solvers.programs import Programs
from ..solvers.workspace import Floats, Variant, Workspace
from .unknowns import Unknowns, slot_rates


class Local:
    """The graph has the `rates` of the states, the chosen `outputs`, and what each delay line takes in.

    Its variables are the states `x`, the `nudges` that are added to chosen signals, what the lines give out if
    they are cut open, and the running totals. A diagram with sampled blocks alone has next states for rates.
    """

    def __init__(
        self,
        variant: Variant,
        contents: Floats,
        nudged: Sequence[Signal],
        outputs: Sequence[Signal],
        *,
        cut_delays: bool,
    ) -> None:
        self.variant, model = variant, variant.programs.model
        tape = model.tape
        self.space = Workspace(variant, 1.0, 0, rtol=1e-9, atol=1e-12)
        self.space.memory[RESTING_SLOT] = 1.0
        self.period = self._sample_period()
        states = model.continuous if self.period is None else [state for state in model.discrete if state.update]
        self.state_names, self.x = state_names(states), column(elements_of(states, "now"))
        values = dict(zip(state_names(model.continuous + model.discrete), contents.tolist(), strict=False))
        count = len(values)
        self.space.memory[model.discrete_slots] = contents[count - len(model.discrete_slots) : count]
        nudges = [(model.signals[element], ca.SX.sym("nudge")) for signal in nudged for element in signal.elements]
        added = {symbol.element_hash(): nudge for symbol, nudge in nudges}
        delayed = [output for line in tape.lines for output in line.outputs] if cut_delays else []
        totals = [integral.symbol for integral in tape.integrals]
        free = {symbol.element_hash() for symbol in delayed + totals}
        items = [
            replace(item, value=item.value + added.get(item.symbol.element_hash(), 0))
            if isinstance(item, Definition)
            else item
            for item in model.instantaneous(initial_lines=False)
            if not (isinstance(item, Definition) and item.symbol.element_hash() in free)
        ]
        total_rates = {integral.symbol.element_hash(): integral.rate for integral in tape.integrals}
        expressions = {
            "rates": elements_of(states, "rate" if self.period is None else "update"),
            "outputs": [model.signals[element] for signal in outputs for element in signal.elements],
            "entering": [value for line in tape.lines for value in line.inputs],
            "delays": [
                line.delay
                / (1.0 if line.coordinate is None else total_rates.get(line.coordinate.element_hash(), ca.SX(0.0)))
                for line in tape.lines
                for _ in line.inputs
            ],
        }
        self.nudges, self.delayed, self.totals = column(nudge for _, nudge in nudges), column(delayed), column(totals)
        variables = [*elements_of(states, "now"), *(nudge for _, nudge in nudges), *totals, *delayed]
        self.graph = link(items, expressions, tape.time, variables, model.memory, every_step=False)
        at_states = [values[name] for name in self.state_names]
        self._point = np.r_[at_states, np.zeros(len(nudges) + len(totals)), contents[count:][: len(delayed)]]

    def _sample_period(self) -> float | None:
        programs = self.variant.programs
        model = programs.model
        for owner, _, _ in model.tape.procedures:
            raise ParameterError(f"{owner} runs an algorithm, which has no linear model. Analyse the plant without it.")
        sampling = [
            name for name, node in self.variant.flat.nodes.items() if node.sources and node.timing(node.numbers())
        ]
        if not sampling:
            return None
        timings = [node.timing(node.numbers()) for name, node in self.variant.flat.nodes.items() if name in sampling]
        clocks = {(timing.period, timing.offset, timing.bdsim_rule) for timing in timings if timing}
        if model.continuous or model.tape.lines or len(clocks) > 1:
            raise ParameterError(
                f"{sampling[0]} is sampled, and other blocks are continuous or on another clock, so no single linear "
                "model holds. Analyse the plant without its sampled blocks."
            )
        return float(clocks.pop()[0])

    def by_parameters(self, expressions: SX, unknowns: Unknowns) -> SX:
        """The Jacobian of expressions with respect to parameters."""
        memory = self.variant.programs.model.memory
        symbols = {
            memory.slot(symbol): symbol
            for traced in self.variant.programs.model.parameters.values()
            for symbol in traced.expressions
        }
        columns = [ca.SX(expressions.numel(), 0)]
        for name, rates in zip(unknowns.names, slot_rates(self.variant, unknowns, unknowns.start), strict=True):
            if rates is None or any(
                callback.node == name.rpartition(".")[0] for callback in self.variant.programs.model.callbacks
            ):
                raise ParameterError(
                    f"The model has no derivative with respect to {name}: it sets a size, or is read in Python."
                )
            columns.append(
                ca.jacobian(expressions, column(symbols[slot] for slot in rates)) @ ca.DM(list(rates.values()))
                if rates
                else ca.SX(expressions.numel(), 1)
            )
        return ca.hcat(columns)

    def value(self, matrix: SX) -> Any:
        rows, columns = matrix.sparsity().get_triplet()
        graph = replace(self.graph, outputs={"entries": ca.vec(matrix.nz[:])})
        self.space.run["sensitive"] = True
        found = np.zeros(matrix.shape)
        found[rows, columns] = self.space.evaluate_live(
            Programs(self.variant.programs.model, graph, brief=True), self._point, "entries"
        )
        if not np.isfinite(found).all():
            raise ParameterError(
                "A derivative is infinite or NaN at this point, as a root's is at zero. Choose another point."
            )
        return found
