"""Tables of density or size classes, with labels such as <1.30, 1.40-1.50 and >2.00."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.units import same_dimension, to_si
from .headings import key
from .tables import column_of, read_table
from .writing import FileError

_BELOW = re.compile(r"(<|≤|-|−|–|f\b|f\d|float|under|below|minus)")
_ABOVE = re.compile(r"(>|≥|\+|s\b|s\d|sink|over|above|plus)")
_CLASS_NAME = re.compile(r"densit|\b(rd|sg|size|sieve|aperture|class)\b|^fraction$")
_NOT_A_CLASS = ("total", "sum", "feed", "head", "calc", "")


def read_classes(path: str | Path, **options: Any) -> tuple[pd.DataFrame, Any, Any]:
    """The rows of a table's classes, and their lower and upper edges in SI. An edge that is open or untold is NaN."""
    table = read_table(path, **options)
    if table.attrs["has_time"]:
        raise FileError(f"{path}: it is a series in time. Its first column must name the classes.")
    named = [name for name in (table.index.name, *table.columns) if _CLASS_NAME.search(key(name))]
    if named and named[0] != table.index.name:
        if table[named[0]].isna().any():
            raise FileError(f"{path}: {named[0]} mixes numbers and words. Make it the first column.")
        table = table.reset_index().set_index(named[0])
    unit = table.attrs["units"].get(table.index.name)
    if table.index.dtype.kind == "f":  # numbers alone, which the caller knows to be upper or lower edges
        table = table[table.index.notna()]
        return table, table.index.to_numpy(), table.index.to_numpy()
    table = table[
        [re.split(r"\W", key(label))[0] not in _NOT_A_CLASS or bool(re.search(r"\d", label)) for label in table.index]
    ]
    edges = np.array([_edges(label, path) for label in table.index]).reshape(-1, 2)
    return table, to_si(edges[:, 0], unit), to_si(edges[:, 1], unit)


def _edges(label: str, path: str | Path) -> tuple[float, float]:
    numbers = [float(number.replace(",", ".")) for number in re.findall(r"\d+(?:[.,]\d+)?|[.,]\d+", label)]
    text = key(label)
    numbers = [] if text.startswith("#") else numbers  # a spreadsheet's #DIV/0! is not the pan
    if len(numbers) == 2:
        return min(numbers), max(numbers)
    if len(numbers) == 1:
        below, above = _BELOW.match(text) or "float" in text, _ABOVE.match(text) or "sink" in text or text.endswith("+")
        return np.nan if below else numbers[0], np.nan if above else numbers[0]
    if text in ("pan", "sink", "sinks"):
        return np.nan, np.nan
    raise FileError(f"{path}: '{label}' is no class. Write classes like <1.30, 1.40-1.50 and >2.00.")


def column_like(table: pd.DataFrame, pattern: str, what: str, path: str | Path) -> str:
    """The one column whose name says `what`, and is not cumulative."""
    names = [name for name in table.columns if re.search(pattern, key(name)) and "cum" not in key(name)]
    if len(names) > 1:
        names = [name for name in names if table.attrs["units"].get(name) == "%"] or names
    if len(names) != 1:
        raise FileError(f"{path}: {len(names)} of its columns may be the {what}. Name exactly one of them '{what}'.")
    return str(names[0])


def complete_column(table: pd.DataFrame, name: str, path: str | Path) -> Any:
    if table[name].dtype.kind != "f" or table[name].isna().any():
        raise FileError(f"{path}: {name} lacks a number for some class. Fill it in, with 0 for an empty class.")
    return table[name].to_numpy()


def fractions(table: pd.DataFrame, name: str, path: str | Path) -> Any:
    """A column of per cent or of fractions, as fractions."""
    complete_column(table, name, path)
    return column_of(table, name, "%", percent_above_one=True).to_numpy()


def mass_shares(table: pd.DataFrame, path: str | Path) -> Any:
    """Shares that add up to 1, from masses, or from per cent or fractions that add up to within 2 % of the whole."""
    name = column_like(table, r"mass|weight|\bwt\b|retained|yield|share", "mass", path)
    values, unit = complete_column(table, name, path), table.attrs["units"].get(name)
    wholes = [1.0] if unit is not None else [1.0, 100.0]
    is_weighed = bool(unit) and same_dimension(unit, "kg")
    if values.min() < 0 or not (is_weighed or any(abs(values.sum() / whole - 1) <= 0.02 for whole in wholes)):
        total = values.sum() * (100 if unit == "%" else 1)
        raise FileError(
            f"{path}: {name} adds up to {total:.4g}. Look for a missing class, or give masses a unit, as in 'mass [g]'."
        )
    return values / values.sum()


def apertures_of(table: pd.DataFrame, lower: Any, upper: Any, path: str | Path) -> tuple[pd.DataFrame, Any]:
    """The rows of size classes from the coarsest down, and the sieve that each lies on: 0 for the pan."""
    unit = table.attrs["units"].get(table.index.name)
    if not (unit and same_dimension(unit, "m")):
        raise FileError(f"{path}: its sizes have no unit of length. Name the first column like 'size [mm]'.")
    apertures = np.where(np.isnan(lower) | (upper < 0), 0.0, lower)
    order = np.argsort(-apertures)
    if len(set(apertures)) < len(apertures):
        raise FileError(f"{path}: two of its classes have the same aperture. Join them.")
    return table.iloc[order], apertures[order]


def read_sieve(path: str | Path, **options: Any) -> pd.DataFrame:
    """A sieve analysis, coarsest first: the fractions `retained` on and `passing` each `aperture`.

    Apertures are in metres, and 0 is the pan.
    The first column has apertures or classes, with a unit. Another has the mass retained, or the per cent passing.
    """
    table, apertures = apertures_of(*read_classes(path, **options), path)
    passing = [name for name in table.columns if "pass" in key(name)]
    if passing and not any(
        re.search("mass|weight|retained", key(name)) for name in table.columns if name not in passing
    ):
        sieves = np.flatnonzero(apertures > 0)
        apertures = np.r_[apertures[sieves], 0.0]
        retained = -np.diff(np.r_[1.0, fractions(table.iloc[sieves], passing[0], path), 0.0])
        if retained.min() < -1e-12:
            raise FileError(f"{path}: {passing[0]} must fall with the aperture, from at most 100 %. Check its rows.")
    else:
        retained = mass_shares(table, path)
    columns = {"retained": retained, "passing": np.maximum(1 - np.cumsum(retained), 0.0)}
    return pd.DataFrame(columns, index=pd.Index(apertures, name="aperture"))


def read_float_and_sink(path: str | Path, lightest: float, heaviest: float, **options: Any) -> tuple[Any, Any, Any]:
    """The edges in kg/m³, and the ash and mass of each class as fractions. A number alone is a class's upper edge."""
    table, lower, upper = read_classes(path, **options)
    if np.nanmax([*lower, *upper, 0.0]) < 30:  # relative densities
        lower, upper = 1000 * lower, 1000 * upper
    if len(table) < 2:
        raise FileError(f"{path}: it has {len(table)} classes. A float-and-sink table needs at least two.")
    order = np.argsort(upper)  # the open class of sinks, whose upper edge is NaN, comes last
    lower, upper = np.where(lower == upper, np.nan, lower)[order], upper[order]
    edges = np.r_[
        lightest if np.isnan(lower[0]) else lower[0], upper[:-1], heaviest if np.isnan(upper[-1]) else upper[-1]
    ]
    if np.any(abs(lower[1:] - edges[1:-1]) > 10.5) or not np.all(np.diff(edges[1:-1]) > 0) or np.isnan(edges).any():
        raise FileError(f"{path}: its classes leave a gap or overlap. Start each where the one before it ends.")
    if edges[0] >= edges[1] or edges[-1] <= edges[-2]:
        raise FileError(
            f"{path}: its open classes must end beyond {edges[1]:g} and {edges[-2]:g} kg/m^3. "
            "Give lightest= and heaviest=."
        )
    return (
        edges,
        fractions(table, column_like(table, r"\bash", "ash", path), path)[order],
        mass_shares(table, path)[order],
    )
