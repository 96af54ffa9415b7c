"""What a diagram prints."""

from collections.abc import Iterable
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from .core.records import Record
from .core.signals import Array, as_signal, type_of
from .core.units import show
from .solvers.compiled import Compiled
from .solvers.result import Result


def print_table(headings: list[str], rows: Iterable[Iterable[str]], numeric: Iterable[int] = ()) -> None:
    table = Table(box=None, pad_edge=False, header_style="bold")
    for place, title in enumerate(headings):
        table.add_column(Text(title), justify="right" if place in numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))  # as text, or Rich would take a unit in brackets for markup
    console = Console()
    Console(width=None if console.is_terminal else 200).print(table, "")


def describe(value: Any, unit: str | None) -> str:
    if isinstance(value, Record):
        return f"a {type(value).__name__}"
    if not isinstance(value, bool) and isinstance(type_of(as_signal(value)), Array):
        return show(value, unit)
    return "a function" if callable(value) else str(value)


def print_names(compiled: Compiled, changes: dict[str, str]) -> None:
    print_table(
        ["parameter", "value"], ((name, describe(*entry)) for name, entry in compiled.parameters(changes).items())
    )
    print_table(["signal", "unit"], ((name, unit or "") for name, unit in compiled.signals().items()))
    print("A bare number in --set is SI, with fractions for per cent. Or give the unit: --set 'block.parameter=5 min'.")


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return "" if value != value else f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"


def print_run(result: Result, figures: dict[str, dict[str, Any]], tables: dict[str, Any]) -> None:
    stats = result.stats
    print(f"{result.name}: {stats.end:g} s in {stats.steps:,} steps of {stats.solver}\n")
    table = result.to_dataframe()
    if 0 < len(table.columns) <= 30 and len(table):
        rows = (
            [str(name), *(f"{value:.5g}" for value in (column.iloc[0], column.iloc[-1], column.min(), column.max()))]
            for name, column in table.items()
        )
        print_table(["signal", "start", "end", "lowest", "highest"], rows, numeric=range(1, 5))
    for name, frame in tables.items():
        print(f"{name[0].upper()}{name[1:].replace('_', ' ')}")
        cells = frame.reset_index()
        numeric = [place for place, kind in enumerate(cells.dtypes) if kind.kind in "fi"]
        print_table(list(map(str, cells.columns)), (map(_cell, row) for row in cells.itertuples(index=False)), numeric)
    if figures:
        rows = (
            [name, "undefined" if figure["value"] is None else f"{figure['value']:.5g}", figure["unit"]]
            for name, figure in figures.items()
        )
        print_table(["figure", "value", "unit"], rows, numeric=[1])
