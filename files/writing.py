"""Writing files whole or not at all."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.errors import OrelinkError

if TYPE_CHECKING:
    import pandas as pd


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
    if path.suffix.lower() != ".csv":
        raise FileError(f"Cannot write {path}: the name must end in .csv.")
    with replacing(path) as draft:
        _inert(table).to_csv(draft, float_format="%.12g", lineterminator="\n", encoding="utf-8")


def write_json(content: Any, path: Path) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")
