"""Native code that numba compiles once and keeps on disk."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

from numba.core import event

T = TypeVar("T")


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, message: str) -> None:
        self.message = message

    def on_start(self, _: Any) -> None:
        if self.message:
            print(self.message, file=sys.stderr)
        self.message = ""

    def on_end(self, _: Any) -> None:
        pass


def kept_on_disk(what: str, make: Callable[[bool], T]) -> T:
    """`make(cached)` compiles or loads the code. If that means compiling, the user is told why they wait."""
    announcer = _Announcer(f"Orelink is compiling {what}. This takes about half a minute, once.")
    with event.install_listener("numba:compile", announcer):
        return make(True)
