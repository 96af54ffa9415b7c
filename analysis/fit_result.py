"""What a fit found, and how far to trust it."""

from dataclasses import dataclass, field
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.sparse.csgraph import connected_components

from ..core.units import from_si, heading
from ..scopes.charts import COLOURS, pretty, time_unit
from ..scopes.plotting import plot_style
from ..solvers.workspace import Floats
from .agreement import goodness_of_fit
from .experiments import Experiment

_BLIND = 1e-5
"""A combination of unknowns with this much less effect than the strongest is taken to have none."""

_ENTANGLED = 0.995


@dataclass(repr=False, eq=False)
class Fit:
    """Values and standard errors are SI. The errors assume that the model is right and the noise is white."""

    values: dict[str, float]
    stderr: dict[str, float]
    correlation: pd.DataFrame
    fit_percent: dict[str, float]
    """100·(1 − ‖error‖/‖spread of the data‖) for each signal, on the data that was fitted. It is no validation."""
    inseparable: list[list[str]]
    """Groups of unknowns that the data cannot tell apart. One alone has no effect on the data."""
    messages: list[str]
    converged: bool
    derivatives: str
    """'exact', or 'differences' where delays, samples, jumps or callbacks leave no sensitivity equations."""
    comparison: pd.DataFrame
    """The `measured` and `simulated` value of every sample, by experiment, signal and time."""
    _units: dict[str, str | None]
    parameters: dict[str, Any] = field(default_factory=dict)
    """The fitted parameters, as `simulate` takes them."""

    def __repr__(self) -> str:
        table = pd.DataFrame({"value": self.values, "stderr": self.stderr}).to_string(float_format="{:.5g}".format)
        fits = [f"Fit to {name}: {percent:.1f} %" for name, percent in self.fit_percent.items()]
        return "\n".join([table, *fits, *self.messages])

    def plot(self, label: str = "measured") -> Figure:
        """The data against the fitted diagram: a row for each signal, a column for each experiment."""
        data = self.comparison.reset_index()
        experiments, (unit, length) = data["experiment"].nunique(), time_unit(data["time"].max())
        with plot_style():
            size = (3 + 5 * experiments, 1.2 + 2 * len(self._units))
            figure, grid = plt.subplots(len(self._units), experiments, figsize=size, sharex="col", squeeze=False)
            for row, (name, shown) in zip(grid, self._units.items(), strict=True):
                for axes, (_, part) in zip(row, data[data["signal"] == name].groupby("experiment"), strict=True):
                    axes.plot(
                        part["time"] / length,
                        from_si(part["measured"], shown),
                        ".",
                        color=COLOURS[1],
                        markersize=3,
                        label=label,
                    )
                    axes.plot(
                        part["time"] / length, from_si(part["simulated"], shown), color=COLOURS[0], label="fitted model"
                    )
                row[0].set_title(f"{name}: fit {self.fit_percent[name]:.1f} %")
                row[0].set_ylabel(pretty(shown) or name)
            grid[0, 0].legend()
            for axes in grid[-1]:
                axes.set_xlabel(heading("time", unit))
        return figure


def summarise(
    names: list[str],
    solution: Any,
    bounds: Floats,
    scales: Floats,
    experiments: list[Experiment],
    runs: list[dict[str, Floats]],
    *,
    exact: bool,
) -> Fit:
    covariance, blind = _covariance(solution.jac, solution.fun, np.maximum(abs(solution.x), scales))
    errors = np.sqrt(np.diag(covariance))
    with np.errstate(all="ignore"):
        correlation = covariance / np.outer(errors, errors)
    lost = np.diag(blind) > 1e-4
    errors[lost], correlation[lost], correlation[:, lost] = np.inf, np.nan, np.nan
    linked = (abs(blind) > 1e-4) | (abs(np.nan_to_num(correlation)) > _ENTANGLED)
    labels = connected_components(linked, directed=False)[1]
    groups = [np.flatnonzero(labels == label) for label in dict.fromkeys(labels)]
    inseparable = [[names[k] for k in group] for group in groups if len(group) > 1 or lost[group[0]]]
    messages = [
        f"The data cannot tell {' and '.join(group)} apart. Fix one of them, or test the plant in another way."
        if len(group) > 1
        else f"{group[0]} has no effect on the matched signals, so it was not fitted."
        for group in inseparable
    ]
    on_bound = (abs(solution.x - bounds) < 1e-6 * scales).any(axis=0)
    messages += [f"{name} ended on a bound, so its standard error means little." for name in np.array(names)[on_bound]]
    converged = bool(solution.success) and not _stalled(solution.jac[:, ~on_bound] * scales[~on_bound], solution.fun)
    messages += [] if converged else ["The fit did not converge. Start it from better values, bound it, or free fewer."]
    frames = {
        (number, name): pd.DataFrame({"measured": experiment.measured[name], "simulated": values})
        for number, (experiment, run) in enumerate(zip(experiments, runs, strict=True), start=1)
        for name, values in run.items()
    }
    comparison = pd.concat(frames, names=["experiment", "signal", "time"])
    percent = {
        str(name): 100 * goodness_of_fit(part["measured"], part["simulated"])
        for name, part in comparison.groupby("signal", sort=False)
    }
    messages += [
        f"The fit to {name} is no better than its mean. Check the units, the inputs and the start."
        for name in percent
        if percent[name] <= 0
    ]
    return Fit(
        dict(zip(names, solution.x.tolist(), strict=True)),
        dict(zip(names, errors.tolist(), strict=True)),
        pd.DataFrame(correlation, index=names, columns=names),
        percent,
        inseparable,
        messages,
        converged,
        "exact" if exact else "differences",
        comparison,
        {name: signal.unit for name, signal in experiments[0].signals.items()},
    )


def _stalled(jacobian: Floats, residual: Floats) -> bool:
    """Whether a real step would still gain much, as when the optimiser has run into values that a block refuses."""
    step = np.linalg.lstsq(jacobian, residual, rcond=_BLIND)[0]
    return bool(abs(step).max(initial=0) > 1e-3 and np.sum((jacobian @ step) ** 2) > 0.2 * residual @ residual)


def _covariance(jacobian: Floats, residual: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """The covariance of what the data can fix, and the projection on to what it cannot."""
    effects = np.linalg.norm(jacobian, axis=0)
    matters = effects * scales > 1e-9 * np.sqrt(len(residual))
    lengths = np.where(matters, effects, 1.0)
    _, strengths, directions = np.linalg.svd(jacobian * matters / lengths, full_matrices=False)
    seen = strengths > _BLIND * max(strengths[0], 1.0)
    variance = residual @ residual / (len(residual) - seen.sum())
    spread = directions[seen].T / strengths[seen] / lengths[:, None]
    return variance * spread @ spread.T, directions[~seen].T @ directions[~seen]
