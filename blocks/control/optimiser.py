"""The optimisation of one MPC step: Gauss-Newton iterations, each a quadratic program. A linear model needs one."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...solvers.prediction.quadratic import solve_qp
from ...solvers.prediction.sampled import ModelError
from ...solvers.workspace import Floats

HARD, WEIGHED = 0, -1
"""The priorities of a band that never gives way, and of one that is part of the cost."""

Prediction = Callable[[Floats], tuple[Floats, Floats]]
"""From the moves, the outputs by step and their derivatives by step, output and move."""


class Status(IntEnum):
    SOLVED = 0
    UNCONVERGED = 1
    INFEASIBLE = 2
    FAILED = 3


@dataclass(frozen=True)
class Tuning:
    """An entry for each element of the inputs, then of the outputs. Weights are per SI unit squared."""

    blocks: Any
    """Which move holds in each period of the horizon."""
    input_lower: Floats
    input_upper: Floats
    largest_move: Floats
    input_scale: Floats
    move_weight: Floats
    input_weight: Floats
    names: list[str]
    scale: Floats
    weight: Floats
    lower: Floats
    upper: Floats
    band_weight: Floats
    priority: Any
    terminal: Any
    """The step, from 1, or 0 for none."""


@dataclass(frozen=True)
class Solution:
    moves: Floats
    outputs: Floats
    status: Status
    reason: str = ""


class Optimiser:
    """The unknowns are the inputs of each move, end to end, and then a slack for each soft band."""

    def __init__(self, tuning: Tuning, iterations: int | None, tolerance: float) -> None:
        self.tuning, self._iterations, self._tolerance = tuning, iterations, tolerance
        periods, lengths = len(tuning.blocks), np.bincount(tuning.blocks)
        moves, width, count = len(lengths), len(tuning.input_lower), len(tuning.names)
        self._size, self._width = moves * width, width
        self._lower, self._upper, self._largest, self._move_weight = (
            np.tile(entry, moves)
            for entry in (tuning.input_lower, tuning.input_upper, tuning.largest_move, tuning.move_weight)
        )
        self._input_weight = np.outer(lengths, tuning.input_weight)
        self._weight = np.tile(tuning.weight, periods)
        self._differences = np.eye(self._size) - np.eye(self._size, k=-width)
        self._own_hessian = self._differences.T * self._move_weight @ self._differences + np.diag(
            self._input_weight.ravel()
        )
        self._limited = np.flatnonzero(np.isfinite(self._largest))
        span = tuning.input_upper - tuning.input_lower
        self._span = np.tile(np.where(np.isfinite(span), span, tuning.input_scale), moves)

        # Each limit on an output is a row: sign · y ≤ limit + slack.
        sides = [(1.0, tuning.upper, "the upper bound on"), (-1.0, -tuning.lower, "the lower bound on")]
        rows = [
            (step, output, sign, limits[output], tuning.priority[output], words)
            for step in range(periods)
            for output in range(count)
            for sign, limits, words in sides
            if limits[output] < np.inf
        ] + [
            (tuning.terminal[output] - 1, output, sign, np.nan, HARD, "the terminal constraint on")
            for output in np.flatnonzero(tuning.terminal)
            for sign in (1.0, -1.0)
        ]
        table = np.array([row[:-1] for row in rows]).reshape(-1, 5).T
        self._steps, self._outputs, self._priorities = table[[0, 1, 4]].astype(int)
        self._signs, self._limits = table[2:4]
        self._words = [row[-1] for row in rows]
        self._is_hard, self._is_terminal = self._priorities == HARD, np.isnan(self._limits)
        self._soft = np.unique(self._outputs[~self._is_hard])
        self._slacks = ((self._outputs[:, None] == self._soft) & ~self._is_hard[:, None]).astype(float)
        self._ranks = sorted(set(tuning.priority[self._soft].tolist()) - {WEIGHED})
        self._made: tuple[Any, ...] = (None,)

    def solve(
        self, predict: Prediction, guess: Floats, previous: Floats, setpoints: Floats, targets: Floats
    ) -> Solution:
        """`guess` must meet the limits on the inputs, as every answer does."""
        goal = _Goal(self, previous, setpoints, targets)
        moves = guess
        outputs, slopes = predict(moves)
        for _ in range(self._iterations or 1):
            change, reason = self._best_change(goal, moves, outputs, slopes)
            status = Status.INFEASIBLE if reason else Status.SOLVED
            if self._iterations is None or self._is_negligible(change, goal, moves, outputs):
                moved = np.minimum(np.maximum(moves + change, self._lower), self._upper)
                return Solution(moved, outputs + slopes @ change, status, reason)
            before = goal.merit(moves, outputs)
            for share in 0.5 ** np.arange(12):
                try:
                    trial = predict(moves + share * change)
                except ModelError:
                    continue
                after = goal.merit(moves + share * change, trial[0])
                if after[0] < before[0] or after[1] < before[1]:
                    break
            else:  # at a kink of the model, or within its error
                if self._is_negligible(1e-2 * change, goal, moves, outputs):
                    return Solution(moves, outputs, status, reason)
                break
            moves, (outputs, slopes) = moves + share * change, trial
        moves = np.clip(moves, self._lower, self._upper)
        return Solution(moves, outputs, max(status, Status.UNCONVERGED), reason)

    def _is_negligible(self, change: Floats, goal: "_Goal", moves: Floats, outputs: Floats) -> bool:
        largest = (abs(change) / self._span).max()
        if not 1e-6 < largest < 1e-3:
            return bool(largest <= 1e-6)
        noise = self._weight @ (self._tolerance * outputs.ravel()) ** 2
        return bool(
            change @ self._made[1][: self._size, : self._size] @ change <= 1e-7 * goal.merit(moves, outputs)[0] + noise
        )

    def _matrices(self, slopes: Floats) -> tuple[Floats, Floats, Floats]:
        """The Hessian, the weighted slopes and the rows of the constraints. A linear model's never change."""
        if self._made[0] is not slopes:
            size, total = self._size, self._size + len(self._soft)
            flat = slopes.reshape(-1, size)
            weighted = flat.T * self._weight
            hessian, rows = np.zeros((total, total)), np.zeros((len(self._limited) + len(self._signs), total))
            hessian[:size, :size] = weighted @ flat + self._own_hessian
            hessian.flat[size * (total + 1) :: total + 1] = self.tuning.band_weight[self._soft]
            rows[: len(self._limited), :size] = self._differences[self._limited]
            rows[len(self._limited) :, :size] = self._signs[:, None] * slopes[self._steps, self._outputs]
            rows[len(self._limited) :, size:] = -self._slacks
            self._made = slopes, hessian, weighted, rows
        return self._made[1:]

    def _best_change(self, goal: "_Goal", moves: Floats, outputs: Floats, slopes: Floats) -> tuple[Floats, str]:
        """The change of the moves that is best for the linearised model, and what makes it infeasible, if anything."""
        hessian, weighted, rows = self._matrices(slopes)
        steps, none = goal.steps(moves), np.zeros(len(self._soft))
        gradient = weighted @ (outputs - goal.setpoints).ravel() + self._differences.T @ (self._move_weight * steps)
        gradient = np.concatenate([gradient + self._input_weight.ravel() * (moves - goal.targets), none])
        room, is_ranked = -goal.excess(outputs), self.tuning.priority[self._soft] != WEIGHED
        largest, steps = self._largest[self._limited], steps[self._limited]
        lower = np.concatenate([self._lower - moves, none, -largest - steps, np.full(len(room), -np.inf)])
        upper = np.concatenate([self._upper - moves, np.where(is_ranked, 0.0, np.inf), largest - steps, room])
        found, reason = solve_qp(hessian, gradient, rows, lower, upper), ""
        if found is None:
            slacks = upper[self._size : len(gradient)]
            slacks[:] = np.inf
            reason, found = self._ease_hard_limits(rows, lower, upper)
            for rank in self._ranks:
                chosen = self.tuning.priority[self._soft] == rank
                weights = np.where(chosen, self.tuning.band_weight[self._soft], 0.0)
                found = self._least_slack(weights, self._soft, rows, lower, upper)
                slacks[chosen] = self._eased(found[self._size :], self._soft)[chosen]
            found = found if (best := solve_qp(hessian, gradient, rows, lower, upper)) is None else best
        return found[: self._size], reason

    def _ease_hard_limits(self, rows: Floats, lower: Floats, upper: Floats) -> tuple[str, Floats]:
        """Widen `upper` by the least that makes the hard limits feasible, and name the first that needed it."""
        total, hard = rows.shape[1], np.flatnonzero(self._is_hard)
        outputs, extra = self._outputs[hard], np.zeros(len(hard))
        own = np.eye(len(rows))[:, len(self._limited) + hard]
        weights = np.concatenate([np.zeros(len(self._soft)), self.tuning.scale[outputs] ** -2.0])
        bounds = np.insert(lower, total, extra), np.insert(upper, total, extra + np.inf)
        found = self._least_slack(weights, np.r_[self._soft, outputs], np.hstack([rows, -own]), *bounds)
        missed = found[total:] / self.tuning.scale[outputs]
        upper[total + len(self._limited) + hard] += self._eased(found[total:], outputs)
        if not missed.max(initial=0.0) > 1e-7:
            return "", found[:total]
        row = min(hard[missed > 1e-3 * missed.max()], key=self._steps.__getitem__)
        return f"{self._words[row]} {self.tuning.names[self._outputs[row]]} at step {self._steps[row] + 1}", found[
            :total
        ]

    def _least_slack(self, weights: Floats, outputs: Any, rows: Floats, lower: Floats, upper: Floats) -> Floats:
        """Minimise the weighted slacks alone. All else weighs just enough to make the answer unique."""
        moves = rows[len(self._limited) :, : self._size] / self.tuning.scale[self._outputs, None]
        effects = np.r_[np.max(moves**2, axis=0, initial=0.0), self.tuning.scale[outputs] ** -2.0]
        relative = weights / (np.max(weights * self.tuning.scale[outputs] ** 2, initial=0.0) or 1.0)
        hessian = block_diag(np.zeros((self._size, self._size)), np.diag(relative)) + np.diag(1e-9 * effects)
        found = solve_qp(hessian, np.zeros(len(hessian)), rows, lower, upper)
        if found is None:
            raise ModelError("The quadratic program could not be solved. Give the signals scales near their sizes.")
        return found

    def _eased(self, slacks: Floats, outputs: Any) -> Floats:
        return np.maximum(slacks, 0.0) * (1 + 1e-7) + 1e-8 * self.tuning.scale[outputs]  # type: ignore[no-any-return]


class _Goal:
    """What one step aims at."""

    def __init__(self, optimiser: Optimiser, previous: Floats, setpoints: Floats, targets: Floats) -> None:
        self.of, self.previous, self.setpoints = optimiser, previous, setpoints
        self.targets = (np.zeros(optimiser._input_weight.shape) + targets).ravel()
        self.limits = np.where(
            optimiser._is_terminal, optimiser._signs * setpoints[optimiser._outputs], optimiser._limits
        )

    def steps(self, moves: Floats) -> Floats:
        return moves - np.concatenate([self.previous, moves[: -len(self.previous)]])  # type: ignore[no-any-return]

    def excess(self, outputs: Floats) -> Floats:
        return self.of._signs * outputs[self.of._steps, self.of._outputs] - self.limits  # type: ignore[no-any-return]

    def merit(self, moves: Floats, outputs: Floats) -> tuple[float, float]:
        """The cost, and how far the limits that rank above it are broken."""
        of, tuning = self.of, self.of.tuning
        cost = of._weight @ (outputs - self.setpoints).ravel() ** 2 + of._move_weight @ self.steps(moves) ** 2
        cost += of._input_weight.ravel() @ (moves - self.targets) ** 2
        if not len(self.limits):
            return float(cost), 0.0
        excess = np.maximum(self.excess(outputs), 0.0)
        weighed = of._priorities == WEIGHED
        cost += tuning.band_weight[of._soft] @ (of._slacks * (excess * weighed)[:, None]).max(axis=0) ** 2
        ranked = excess * ~weighed / tuning.scale[of._outputs]
        return float(cost), float(ranked**2 @ 1e-4 ** np.maximum(of._priorities, 0.0))
