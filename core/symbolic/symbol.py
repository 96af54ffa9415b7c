"""The value that a block's equations are traced with. It acts as a float, and raises where it cannot."""

import operator
from collections.abc import Callable
from enum import IntEnum
from numbers import Real
from typing import Any

import casadi as ca
import numpy as np

from .steps import SX
from .tape import active_tape, current_tape, escape

UFUNCS: dict[Any, Callable[..., Any]] = {}
"""How each NumPy ufunc acts on symbols."""

FUNCTIONS: dict[Any, Callable[..., Any]] = {}
"""NumPy functions whose own code would ask a symbol for its truth."""


class Kind(IntEnum):
    """What the value would be in Python. bdsim's SWITCH reads the three differently."""

    BOOL = 0
    INT = 1
    FLOAT = 2


def _apply_ufunc(ufunc: Any, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    operands = [_objects(value) for value in inputs]
    options.pop("dtype", None)
    if ufunc is np.matmul:
        result = _product(*inputs) if all(np.ndim(value) in (1, 2) for value in inputs) else np.matmul(*operands)
    elif ufunc in UFUNCS:
        rule = UFUNCS[ufunc]
        elementwise = np.frompyfunc(lambda *values: rule(*map(lift, values)), ufunc.nin, 1, identity=ufunc.identity)
        with np.errstate(all="ignore"):  # CasADi's own tests of constants trip the processor's flags
            result = getattr(elementwise, method)(*operands, **options)
    else:
        raise escape(f"np.{ufunc.__name__}, which has no native form")
    if out is None:
        return wrap(result)
    if out[0].dtype != object:
        raise escape("an update in place of an array of floats")
    out[0][...] = result
    return out[0]


def _product(left: Any, right: Any) -> Any:
    """left @ right, passing over the zeros of a matrix of numbers, which would only take time to trace."""
    left, right = np.asarray(left), np.asarray(right)
    if left.dtype != object and left.shape[-1] == len(right):
        rows = [
            _objects(row[row != 0]) @ _objects(right[row != 0]) if row.any() else 0.0 * right[0]
            for row in np.atleast_2d(left)
        ]
        return np.array(rows, dtype=object)[0 if left.ndim == 1 else slice(None)]
    if right.dtype != object and right.ndim == 2 and left.shape[-1] == len(right):
        return _product(right.T, left.T).T
    return np.matmul(_objects(left), _objects(right))


def _apply_function(function: Any, arguments: Any, options: Any) -> Any:
    if function in FUNCTIONS:
        return wrap(FUNCTIONS[function](*arguments, **options))
    return wrap(function._implementation(*arguments, **options))


def _objects(value: Any) -> Any:
    return np.asarray(value, dtype=object).view(np.ndarray)


def _operator(ufunc: Any, *, swapped: bool = False) -> Any:
    def method(self: "Symbol", *others: Any) -> Any:
        operands = (*others, self) if swapped else (self, *others)
        if all(isinstance(other, Symbol | Real | np.bool_) for other in others):
            return UFUNCS[ufunc](*map(lift, operands))
        if isinstance(others[0], np.ndarray):
            return _apply_ufunc(ufunc, "__call__", *operands)
        return NotImplemented

    return method


class Symbol:
    """A scalar expression. `fixed` says that it depends on parameters alone, so that its value is known."""

    __slots__ = ("expression", "fixed", "kind")
    shape = ()
    ndim = 0
    size = 1

    def __init__(self, expression: SX, kind: Kind = Kind.FLOAT, *, fixed: bool = False) -> None:
        self.expression = expression
        self.kind = kind
        self.fixed = fixed
        if tape := active_tape():
            tape.symbols.append(self)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Code that asks `isinstance(value, float)` must take the branch that it takes in a run."""
        return (bool, int, float)[self.kind]

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _apply_function(function, arguments, options)

    def __getattr__(self, name: str) -> Any:
        """NumPy applies `np.sin` to a plain array of objects by calling each one's `sin`."""
        ufunc = None if name.startswith("_") else getattr(np, name, None)
        if not isinstance(ufunc, np.ufunc) or ufunc not in UFUNCS:
            raise AttributeError(f"a number has no attribute '{name}'")
        return lambda *others: UFUNCS[ufunc](self, *map(lift, others))

    def _number(self, what: str) -> float:
        if not self.fixed:
            raise escape(what)
        return current_tape().value_of(self.expression)

    def __bool__(self) -> bool:
        return bool(self._number("a Python if, and, or, min or max on a signal"))

    def __float__(self) -> float:
        return self._number("float(), a math function or an array of floats to hold a signal")

    def __int__(self) -> int:
        return int(self._number("int() on a signal"))

    def __index__(self) -> int:
        if self.kind == Kind.FLOAT:
            raise TypeError("a float is not an index")
        return int(self._number("a signal as an index"))

    def __hash__(self) -> int:
        return hash(self._number("a signal as a key"))

    def __format__(self, specification: str) -> str:
        return format(self._number("a signal as text"), specification)

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return f"Symbol({self.expression})"

    def __deepcopy__(self, memo: Any) -> "Symbol":
        return self

    def __round__(self, digits: int = 0) -> Any:
        return np.round(self, digits)

    def item(self) -> "Symbol":
        return self

    __copy__ = copy = item
    __add__, __radd__ = _operator(np.add), _operator(np.add, swapped=True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, swapped=True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, swapped=True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, swapped=True)
    __floordiv__, __rfloordiv__ = _operator(np.floor_divide), _operator(np.floor_divide, swapped=True)
    __mod__, __rmod__ = _operator(np.remainder), _operator(np.remainder, swapped=True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, swapped=True)
    __and__, __rand__ = _operator(np.bitwise_and), _operator(np.bitwise_and, swapped=True)
    __or__, __ror__ = _operator(np.bitwise_or), _operator(np.bitwise_or, swapped=True)
    __xor__, __rxor__ = _operator(np.bitwise_xor), _operator(np.bitwise_xor, swapped=True)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)
    __neg__, __pos__ = _operator(np.negative), _operator(np.positive)
    __abs__, __invert__ = _operator(np.absolute), _operator(np.invert)


class SymbolArray(np.ndarray[Any, Any]):
    """An array of symbols, on which NumPy's functions trace."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _apply_function(function, arguments, options)

    def astype(self, dtype: Any, *arguments: Any, **options: Any) -> Any:
        if np.dtype(dtype) == np.float64:
            return self * 1.0
        return super().astype(dtype, *arguments, **options)


def wrap(value: Any) -> Any:
    """Make an array of objects trace again after NumPy has returned it as a plain one."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value[()] if value.ndim == 0 else value.view(SymbolArray)
    if type(value) in (tuple, list):
        return type(value)(map(wrap, value))
    return value


def kind_of(value: Any) -> Kind:
    if type(value) is Symbol:
        return value.kind
    if isinstance(value, bool | np.bool_):
        return Kind.BOOL
    return Kind.INT if isinstance(value, int | np.integer) else Kind.FLOAT


def lift(value: Any) -> Symbol:
    """A symbol, or a number as a symbol."""
    if type(value) is Symbol:
        return value
    if not isinstance(value, Real | np.bool_):
        raise escape(f"a {type(value).__name__} in its arithmetic")
    number, kind = float(value), kind_of(value)
    return current_tape().once((number.hex(), kind), lambda: Symbol(ca.SX(number), kind, fixed=True))


def operate(code: int, *operands: Symbol, kind: Kind = Kind.FLOAT) -> Symbol:
    """One CasADi operation."""

    def make() -> Symbol:
        build = ca.SX.unary if len(operands) == 1 else ca.SX.binary
        expression = build(code, *map(operator.attrgetter("expression"), operands))
        return Symbol(expression, kind, fixed=all(operand.fixed for operand in operands))

    return current_tape().once((code, kind, *map(id, operands)), make)
