"""Writing files whole or not at all."""

import json
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.errors import OrelinkError

if TYPE_CHECKING:
    import pandas as pd

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_MATLAB_WORDS = re.findall(
    r"\w+",
    "headings break case catch classdef continue else elseif end for function global if otherwise parfor persistent "
    "return spmd switch try while",
)


class FileError(OrelinkError):
    """A file cannot be read or written."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which takes the place of `path` only if all goes well."""
    draft = path.with_name(f".{secrets.token_hex(4)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        cause = "a file is in the way of its folder" if isinstance(error, FileExistsError) else error.strerror
        raise FileError(f"Cannot write {path}: {cause}. Close it if it is open, or choose another place.") from None


def check_folder(folder: Path) -> None:
    """Refuse, before a long run, a folder that its results could not be written to."""
    existing = next(path for path in [folder, *folder.absolute().parents] if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        cause = "may not be written to" if existing.is_dir() else "is a file"
        raise FileError(f"Cannot write to {folder}: {existing} {cause}. Choose another folder.")


def as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return (
        f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else cell
    )


def _inert(table: "pd.DataFrame") -> "pd.DataFrame":
    table = table.rename(columns=as_text).rename_axis(index=as_text)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(as_text)
    return table if table.index.dtype.kind in "fi" else table.rename(index=as_text)


def write_table(table: "pd.DataFrame", path: Path) -> None:
    writer = {".csv": _write_text, ".xlsx": _write_workbook, ".mat": _write_matlab}.get(path.suffix.lower())
    if writer is None:
        raise FileError(f"Cannot write {path}: the name must end in .csv, .xlsx, .mat or .html.")
    if writer is _write_workbook and (len(table) >= _SHEET_ROWS or table.shape[1] >= _SHEET_COLUMNS):
        raise FileError(
            f"Cannot write {path}: a sheet holds {_SHEET_ROWS:,} rows of {_SHEET_COLUMNS:,} cells, and this has "
            f"{len(table) + 1:,} of {table.shape[1] + 1:,}. Save it as .csv or .mat."
        )
    with replacing(path) as draft:
        writer(table, draft)


def _write_text(table: "pd.DataFrame", path: Path) -> None:
    _inert(table).to_csv(path, float_format="%.12g", lineterminator="\n", encoding="utf-8")


def _write_workbook(table: "pd.DataFrame", path: Path) -> None:
    import xlsxwriter

    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        sheet, bold = book.add_worksheet("signals"), book.add_format({"bold": True})
        sheet.freeze_panes(1, 1)
        for column, heading in enumerate(map(str, [table.index.name, *table.columns])):
            sheet.set_column(column, column, min(len(heading), 40) + 3)
            sheet.write_string(0, column, heading, bold)  # write() would make a formula of some text
        for row, numbers in enumerate(table.itertuples(name=None), start=1):
            sheet.write_row(row, 0, numbers)


def _write_matlab(table: "pd.DataFrame", path: Path) -> None:
    """A column vector for each signal, and `headings`, a struct of their full names and units."""
    from scipy.io import savemat

    vectors, headings = {}, {}
    for heading, values in [(table.index.name, table.index), *table.items()]:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", re.sub(r" \[[^\[\]]*\]$", "", str(heading))).strip("_")
        stem = (stem if stem[:1].isalpha() and stem not in _MATLAB_WORDS else f"x{stem}")[:56]
        name = next(name for k in count(1) if (name := stem + f"_{k}" * (k > 1)) not in vectors)
        vectors[name], headings[name] = values.to_numpy(), str(heading)
    savemat(path, vectors | {"headings": headings}, long_field_names=True, oned_as="column")


def write_json(content: Any, path: Path) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")
