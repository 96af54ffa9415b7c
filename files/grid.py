"""A file as a grid of cells: its encoding, its separator, and where its header ends."""

import codecs
import csv
import io
import math
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .headings import find_header
from .writing import FileError

MOST_BYTES = 600_000_000
MOST_CELLS = 60_000_000
"""Over twice a year of one-minute rows with 50 tags."""

_SAMPLE = 2000
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@dataclass
class Grid:
    """The headings, the row of units under them if there is one, and the rows of data as they were typed."""

    headings: list[str]
    units: list[str]
    body: pd.DataFrame
    separator: str = ""
    notes: list[str] = field(default_factory=list)


def read_grid(path: Path, encoding: str | None, sheet: str | int | None) -> Grid:
    try:
        _refuse_size(path.stat().st_size, MOST_BYTES, "bytes")
        content = path.read_bytes()
    except OSError as error:
        raise FileError(f"{error.strerror}. Check its name and folder.") from None
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _read_workbook(content, sheet)
    if content.startswith(b"MATLAB") and b"MAT-file" in content[:40]:
        return _read_matlab(content)
    text, notes = _decode(content, encoding)
    grid = _read_text(text)
    grid.notes = notes
    return grid


def _refuse_size(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise FileError(f"It has {count:,} {what}, and the limit is {limit:,}. Export fewer tags or a shorter time.")


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and content[:200].count(0) > len(content[:200]) / 4:
        marked = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    try:
        text, notes = content.decode(encoding or marked or "utf-8"), []
    except (UnicodeDecodeError, LookupError) as error:
        if encoding or marked:
            raise FileError(f"It cannot be read as {encoding or marked}: {error}. Give its encoding.") from None
        text, notes = content.decode("cp1252", "replace"), ["it is not UTF-8, so its text was read as Windows-1252"]
    if "\0" in text[:10_000].rstrip("\0"):
        raise FileError("It is not a text, Excel or MATLAB file. Export it as CSV.")
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n"), notes


def _read_text(text: str) -> Grid:
    for separator in ("\t", ";", "|", ",", " ", "\x1f"):  # the last is in no file, and so gives one column
        source = re.sub(r"(?m)^ +| +$| +(?= )", "", text) if separator == " " else text
        reader = csv.reader(io.StringIO(source[:4_000_000]), delimiter=separator, skipinitialspace=True)
        try:
            rows = list(islice(reader, _SAMPLE))
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows[len(rows) // 2 :] if "".join(row).strip())
        if not widths or (widths.most_common(1)[0][0] == 1 and separator != "\x1f") or not (found := find_header(rows)):
            continue
        headings, units, first = found
        if separator == "\x1f" and re.search(r"[\t;|,]", headings[0]):
            break  # several names, whose columns did not fit
        width = max(map(len, rows))
        _refuse_size(source.count("\n") * width, MOST_CELLS, "cells")
        try:
            body = pd.read_csv(
                io.BytesIO(source.encode()),
                sep=separator,
                names=range(width),
                skiprows=first,
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
            )
        except pd.errors.ParserError as error:
            cause = str(error).partition("error: ")[2].strip()
            raise FileError(f"{cause}. Mend that line, and put quotes round a cell with '{separator}' in it.") from None
        return Grid(headings, units, body, separator)
    raise FileError("It has no row of names with as many columns of numbers under it. Give every column a name.")


def _read_workbook(content: bytes, sheet: str | int | None) -> Grid:
    try:
        if content.startswith(b"PK"):
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
            _refuse_size(unpacked, 3 * MOST_BYTES, "bytes when unpacked")
        book = pd.ExcelFile(io.BytesIO(content), engine="calamine")
        names = book.sheet_names if sheet is None else [sheet]
        sheets = {name: pd.read_excel(book, name, header=None, dtype=object, na_filter=False) for name in names}
    except FileError:
        raise
    except Exception as error:  # each layer of the reader has errors of its own
        raise FileError(f"It cannot be read as a workbook: {error}. Check the sheet, or save it again.") from None
    grids = {}
    for name, cells in sheets.items():
        _refuse_size(cells.size, MOST_CELLS, "cells")
        if found := find_header(cells.head(_SAMPLE).map(str).to_numpy().tolist()):
            grids[name] = Grid(found[0], found[1], cells.iloc[found[2] :])
    if len(grids) != 1:
        remedy = f"Choose one with sheet= or --sheet: {', '.join(map(str, grids))}." if grids else "Name the columns."
        raise FileError(f"{len(grids)} of its sheets hold a table. {remedy}")
    return next(iter(grids.values()))


def _read_matlab(content: bytes) -> Grid:
    from scipy.io import loadmat, whosmat

    stream: Any = io.BytesIO(content)
    try:
        _refuse_size(sum(math.prod(shape) for _, shape, _ in whosmat(stream)), MOST_CELLS, "cells")
        variables = loadmat(stream, simplify_cells=True)
    except FileError:
        raise
    except Exception as error:
        raise FileError(f"It cannot be read ({error}). In MATLAB, save plain vectors with the option '-v7'.") from None
    columns = list(_vectors("", variables))
    if not columns:
        raise FileError("It holds no vectors of numbers. For a MATLAB table, use writetable and read the CSV.")
    length = Counter(len(values) for _, values in columns).most_common(1)[0][0]
    kept = [(name, values) for name, values in columns if len(values) == length]
    notes = [f"{name} was left out, as its length differs" for name, values in columns if len(values) != length]
    body = pd.DataFrame(np.column_stack([values for _, values in kept]).astype(float))
    headings = variables["headings"] if isinstance(variables.get("headings"), dict) else {}  # as Orelink saves them
    return Grid([str(headings.get(name, name)) for name, _ in kept], [], body, notes=notes)


def _vectors(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict) and "values" in value:  # one signal of Simulink's "structure with time"
        label = value.get("label")
        yield from _vectors(label if isinstance(label, str) and label else name, value["values"])
    elif isinstance(value, dict):
        for key, part in value.items():
            yield from () if key.startswith("__") else _vectors(key, part)
    elif isinstance(value, list):
        for place, part in enumerate(value):
            yield from _vectors(f"{name}[{place}]", part)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1:
        if value.ndim == 1:
            yield name, value
        elif value.ndim == 2:
            yield from _vectors(name, list(value.T if value.shape[0] >= value.shape[1] else value))
