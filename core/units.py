"""Units. Values are SI and fractions inside; a unit says how one is typed in or shown."""

import re
from contextlib import suppress
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from .errors import ParameterError

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf\b)"
_QUANTITY = re.compile(rf"\s*(\[[^\]]*\]|{_NUMBER})\s*([^\d\s,.][^,]*|1/.+)?", re.DOTALL)
_AMBIGUOUS_TON = re.compile(r"\btons?\b")


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("tph = tonne / hour")
    return registry


@cache
def _parse(unit: str) -> Any:
    if _AMBIGUOUS_TON.search(unit):
        raise ParameterError(f"The unit '{unit}' is ambiguous. Write 't' for the tonne, or 'short_ton'.")
    spelt = re.sub(r"(?<=m)([23])\b", r"^\1", unit)  # plant people write m3
    try:
        return _registry().parse_units(spelt)
    except Exception:  # Pint raises half a dozen kinds of error on text that it cannot read
        raise ParameterError(f"'{unit}' is not a unit. Write it like 'kg/m^3', 't/h', 'min' or '%'.") from None


@cache
def _scale(unit: str) -> tuple[float, float]:
    """The factor and offset that take a value in this unit to SI."""
    if unit in ("", "s"):  # most runs need no more, and Pint takes half a second to start
        return 1.0, 0.0
    zero, one = (_registry().Quantity(value, _parse(unit)).to_base_units().magnitude for value in (0.0, 1.0))
    return float(f"{one - zero:.15g}") if zero else float(one), float(zero)


def is_si(unit: str) -> bool:
    return bool(np.allclose(_scale(unit), (1.0, 0.0), rtol=1e-12, atol=0.0))


def same_dimension(first: str, second: str) -> bool:
    return first == second or bool(_parse(first).dimensionality == _parse(second).dimensionality)


def to_si(value: Any, unit: str | None) -> Any:
    factor, offset = _scale(unit or "")
    if factor == 0.01:  # 32 / 100 is the float nearest to 0.32; 32 * 0.01 need not be
        return value / 100.0
    return value * factor + offset


def from_si(value: Any, unit: str | None) -> Any:
    factor, offset = _scale(unit or "")
    return (value - offset) / factor


def split_quantity(text: str) -> tuple[Any, str]:
    """The number or list, and the unit, of text such as '185 t/h' or '[1, 2] mm'."""
    match = _QUANTITY.fullmatch(text)
    if match is None:
        raise ParameterError(f"Cannot read '{text}'. Write a number with a decimal point, then a unit if it has one.")
    number, unit = match.groups(default="")
    if not number.startswith("["):
        return float(number), unit.strip()
    try:
        return np.array([float(item) for item in number[1:-1].split(",")]), unit.strip()
    except ValueError:
        raise ParameterError(f"Cannot read '{number}'. Write a list of numbers like [1, 2.5].") from None


def quantity(value: Any, unit: str | None = None) -> Any:
    """The SI value of a bare number (already SI), of text such as '185 t/h', or of a Pint quantity.

    If `unit` is given, a value of another dimension is refused.
    """
    if isinstance(value, str):
        number, given = split_quantity(value)
    elif hasattr(value, "magnitude") and hasattr(value, "units"):
        number, given = value.magnitude, f"{value.units:D}"
    else:
        return value
    if not given:
        return number
    if unit is not None and not same_dimension(given, unit):
        needed = f"a unit like {unit}" if unit else "no unit"
        raise ParameterError(f"'{value}' has the wrong dimension. Give it in {needed}.")
    return to_si(number, given)


def seconds(value: Any, name: str) -> float:
    """A positive, finite span of time, given in seconds or as text such as '8 h'."""
    try:
        span = float(quantity(value, "s"))
    except (TypeError, ValueError) as error:
        raise ParameterError(f"{name}: {error}") from None
    if not 0.0 < span < np.inf:
        raise ParameterError(f"{name} is {value}. Give a time above zero, in seconds or like '8 h'.")
    return span


def show(value: Any, unit: str | None, digits: int = 6) -> str:
    """An SI value as an engineer would write it in this unit."""
    shown = from_si(np.asarray(value, dtype=float), unit)
    text = np.array2string(shown, formatter={"all": f"{{:.{digits}g}}".format}, separator=", ", threshold=12)
    return f"{' '.join(text.split())} {unit or ''}".rstrip()


def describe(value: Any, unit: str | None, digits: int = 6) -> str:
    """Any parameter's value in a few words."""
    if isinstance(value, Real | np.ndarray | list | tuple) and np.asarray(value, dtype=object).size:
        with suppress(TypeError, ValueError):
            return str(value) if isinstance(value, bool) else show(value, unit, digits)
    if callable(value):
        return "a function"
    is_plain = (
        value is None
        or isinstance(value, str | list | tuple | dict)
        or any("__str__" in vars(kind) for kind in type(value).__mro__[:-1])
    )
    return str(value) if is_plain else f"a {type(value).__name__}"


def heading(name: str, unit: str | None) -> str:
    """The `name [unit]` of a column or an axis."""
    return f"{name} [{unit}]" if unit else name
