"""Plant tables, as historians and spreadsheets save them."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import OrelinkWarning, ParameterError, UnknownNameError, suggest
from ..core.units import same_dimension, to_si
from .grid import Grid, read_grid
from .headings import is_time_name, key, split_heading
from .numbers import decimal_mark, parse_numbers
from .stamps import clock_seconds, date_seconds, stamp_kind
from .writing import FileError


class Table(pd.DataFrame):
    """A DataFrame whose columns may be named in any letter case, or by their heading in the file."""

    @property
    def _constructor(self) -> type:
        return Table

    def __getitem__(self, name: Any) -> Any:
        return super().__getitem__((find_column(self, name) or name) if isinstance(name, str) else name)


def find_column(table: pd.DataFrame, name: str) -> str | None:
    if name in table.columns:
        return name
    spellings = {column: column for column in table.columns} | table.attrs.get("headings", {})
    found = {column for spelling, column in spellings.items() if key(spelling) == key(name) and column in table.columns}
    if len(found) > 1:
        raise UnknownNameError(f"'{name}' may be any of the columns {', '.join(sorted(found))}. Spell one exactly.")
    return found.pop() if found else None


def column_of(
    table: pd.DataFrame, name: str, unit: str | None = None, *, percent_above_one: bool = False, required: bool = True
) -> "pd.Series[float]":
    """A column's SI values without its gaps, after checking that it has the dimension of `unit`.

    With `percent_above_one`, a column of fractions that has no unit and goes above 1 is taken to be in per cent.
    A column that is not `required` is empty if the table lacks it, or has nothing in it.
    """
    column = find_column(table, name)
    if not required and (column is None or table[column].isna().all()):
        return pd.Series(name=name, dtype=float)
    if column is None:
        raise UnknownNameError(f"The table has no column '{name}'. {suggest(name, map(str, table.columns))}")
    given = table.attrs.get("units", {}).get(column)
    if given is not None and unit is not None and not same_dimension(given, unit):
        raise ParameterError(
            f"The column {column} is in {given or 'no unit'}, but {unit or 'no unit'} is needed. Check its heading."
        )
    if table[column].dtype.kind not in "biuf" or not table[column].notna().any():
        raise ParameterError(f"The column {column} holds no numbers. Check the file.")
    values = table[column].dropna().astype(float)
    return values / 100 if percent_above_one and given is None and values.max() > 1 else values


def as_time_table(table: Any) -> pd.DataFrame:
    """A file, or a DataFrame indexed by seconds or by time, as a table indexed by rising seconds."""
    if not isinstance(table, pd.DataFrame):
        table = read_table(table)
    if isinstance(table.index, pd.DatetimeIndex | pd.TimedeltaIndex):
        table = table.set_axis(pd.TimedeltaIndex(table.index - table.index.min()).total_seconds())
    elif isinstance(table.index, pd.RangeIndex) and (
        times := [name for name in table.columns if is_time_name(str(name))]
    ):
        return as_time_table(table.set_index(times[0]))
    index = table.index
    if not table.attrs.get("has_time", True) or index.dtype.kind not in "iuf":
        raise ParameterError("The table has no time. Name its column 'time', with a unit if it is not in seconds.")
    if not (len(index) and index.is_monotonic_increasing and index.is_unique):
        raise ParameterError("The table's times must rise. Sort it, and drop repeated times.")
    return table  # type: ignore[no-any-return]


def read_table(
    path: str | Path,
    *,
    decimal: str | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or MATLAB file into SI values, indexed by seconds or else by its first column.

    The options settle what a file leaves ambiguous; the error says which is needed. A cell that is no number becomes
    NaN. `attrs` has the `units` of the columns, the `start` of dated rows, and counts of what was `skipped`.
    """
    if decimal not in (None, ".", ","):
        raise ParameterError(f"decimal is {decimal!r}. Give '.' or ','.")
    try:
        grid = read_grid(Path(path), encoding, sheet)
        table = _interpret(grid, decimal, day_first, timezone)
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    if notes := [_counted(count, what) for what, count in table.attrs["skipped"].items()] + grid.notes:
        warnings.warn(f"{path}: {'; '.join(notes)}.", OrelinkWarning, stacklevel=2)
    return table


def _counted(count: int, what: str) -> str:
    if count == 1:
        singular = {"rows": "row", "cells": "cell", "are": "is", "were": "was", "repeat": "repeats"}
        what = " ".join(singular.get(word, word) for word in what.split()).replace("not numbers", "not a number")
    return f"{count:,} {what}"


def _interpret(grid: Grid, decimal: str | None, day_first: bool | None, timezone: str | None) -> pd.DataFrame:
    body = grid.body
    maybe_blank = body.iloc[:, 0].map(lambda cell: isinstance(cell, str) and not cell.strip()).to_numpy(copy=True)
    maybe_blank[maybe_blank] = [not "".join(map(str, row)).strip() for row in body[maybe_blank].to_numpy()]
    body = body[~maybe_blank]
    cells, units, headings = _named_columns(grid, body)
    stamps = {name: kind for name, column in cells.items() if (kind := stamp_kind(column))}
    decimal = decimal or decimal_mark([column for name, column in cells.items() if name not in stamps], grid.separator)
    columns: dict[str, Any] = {}
    for name in (name for name in cells if name not in stamps):
        values, own_unit = parse_numbers(cells[name], decimal, name)
        units[name] = own_unit or units[name]
        is_first = name == next(iter(cells)) and not is_time_name(name)
        is_text = np.isnan(values).any() and (is_first or np.isnan(values).all()) and _has_labels(cells[name], values)
        columns[name] = cells[name].map(str).str.strip().to_numpy() if is_text else to_si(values, units[name])
    times, start = _times(cells, stamps, columns, units, day_first, timezone)
    table = Table(columns, index=range(len(body)))
    skipped: dict[str, int] = {}
    if times is None:
        table = Table(table.set_index(table.columns[0]))
    else:
        table, skipped = _in_time_order(table, times)
    skipped |= {f"cells of {name} are empty or not numbers": int(column.isna().sum()) for name, column in table.items()}
    table.attrs = {
        "units": {name: units[name] for name in columns},
        "headings": headings,
        "has_time": times is not None,
        "start": start,
        "skipped": {what: count for what, count in skipped.items() if count},
        "decimal": decimal,
    }
    return table


def _has_labels(cells: Any, values: Any) -> bool:
    return any(str(cell).strip() for cell in cells[np.isnan(values)].head(100))


def _named_columns(grid: Grid, body: pd.DataFrame) -> tuple[dict[str, Any], dict[str, str | None], dict[str, str]]:
    cells: dict[str, Any] = {}
    units, headings = {}, {}
    for place in range(body.shape[1]):
        heading, unit_cell = (row[place].strip() if place < len(row) else "" for row in (grid.headings, grid.units))
        column = body.iloc[:, place]
        if not heading:
            filled = [cell for cell in column.unique() if str(cell).strip()]
            if filled and place > 0:
                raise FileError(f"Column {place + 1} has no name, but holds '{filled[0]}'. Name it, or mend that row.")
            if not filled or (
                not stamp_kind(column) and any(is_time_name(split_heading(other)[0]) for other in grid.headings)
            ):
                continue
        name, unit = split_heading(heading or "index", unit_cell)
        if name in cells:
            if not stamp_kind(column) or not column.equals(cells[name]):
                raise FileError(f"Two columns are named '{name}'. Rename one, or export all tags on one time.")
            continue
        cells[name], units[name], headings[heading] = column, unit, name
    return cells, units, headings


def _times(
    cells: dict[str, Any],
    stamps: dict[str, str],
    columns: dict[str, Any],
    units: dict[str, str | None],
    day_first: bool | None,
    timezone: str | None,
) -> tuple[Any, Any]:
    """The seconds of each row and the date of the first; a numeric time is taken out of `columns`."""
    first = next(iter(cells))
    for name in columns:
        unit = units[name]
        is_duration = name == first and (key(name) == "t" or bool(unit and same_dimension(unit, "s")))
        if (is_time_name(name) or is_duration) and columns[name].dtype.kind == "f":
            if unit is not None and not same_dimension(unit, "s"):
                raise FileError(f"Its time, {name}, is in {unit or 'no unit'}. Give it a unit of time.")
            seconds = columns.pop(name).round(9)
            earliest = np.nanmin(seconds, initial=np.inf)
            if unit is None and 20_000 < earliest < 80_000:  # a spreadsheet's count of days?
                if key(name) not in ("time", "t"):
                    start = pd.Timestamp("1899-12-30") + pd.Timedelta(days=earliest)
                    return ((seconds - earliest) * 86400).round(3), start
                if np.nanmax(seconds) - earliest < len(seconds) - 1:
                    raise FileError(
                        f"{name} starts at {earliest:g}, which may be seconds or a spreadsheet's days. "
                        f"Name it '{name} [s]' or 'date'."
                    )
            if 1e11 < earliest < np.inf:
                raise FileError(
                    f"{name} starts at {earliest:.0f}, which cannot be seconds. Give its unit, as in '{name} [ms]'."
                )
            return (
                (seconds - earliest, pd.Timestamp(earliest, unit="s")) if 1e9 < earliest < np.inf else (seconds, None)
            )
    dates, clocks = ([name for name in stamps if stamps[name] == kind] for kind in ("date", "clock"))
    if any(not cells[name].equals(cells[dates[0]]) for name in dates[1:]):
        raise FileError(f"It has different times in {dates[0]} and {dates[1]}. Export all tags on one time.")
    if dates:
        has_clock = any(
            ":" in (text := str(cell)) and not text.endswith("00:00:00") for cell in cells[dates[0]].head(50)
        )
        return date_seconds(
            cells[dates[0]], cells[clocks[0]] if clocks and not has_clock else None, day_first, timezone
        )
    if clocks:
        seconds = clock_seconds(cells[clocks[0]])
        return (seconds - np.nanmin(seconds)).round(6), None
    for name in filter(is_time_name, columns):
        raise FileError(
            f"'{columns[name][0]}' in {name} is no time. Write it as a number, or like 2024-03-01 12:15:00."
        )
    return None, None


def _in_time_order(table: Table, times: Any) -> tuple[Table, dict[str, int]]:
    timed = np.isfinite(times)
    if 2 * timed.sum() <= len(times):
        raise FileError(
            "Most of its rows have no time that can be read. Check day_first, or write them like 2024-03-01 12:15."
        )
    steps = np.diff(times[timed])
    table = Table(table[timed].set_axis(pd.Index(times[timed], name="time")))
    if np.sum(steps < 0) > np.sum(steps > 0):  # newest first
        table, steps = Table(table.iloc[::-1]), -steps
    ordered = table if np.all(steps > 0) else Table(table.groupby(level=0).last())
    return ordered, {
        "rows without a time were left out": int(np.sum(~timed)),
        "rows were out of order": int(np.sum(steps < 0)),
        "rows repeat a time, of which the last was kept": len(table) - len(ordered),
    }
