"""Blocks, signals, diagrams, and their tracing into a Model. The names here are those that a block is written with."""

from .block import Block, Equations, SampledBlock, Values
from .declarations import Alarm, Input, Output, Parameter, Setting, State
from .errors import ParameterError
from .primitives import (
    accumulated,
    delayed,
    from_vector,
    random_normal,
    random_uniform,
    rate_of,
    ratio,
    recent_total,
    seeking_rest,
    to_vector,
    unlocated,
)
from .records import Field, Record, Stream, Value

__all__ = [
    "Alarm",
    "Block",
    "Equations",
    "Field",
    "Input",
    "Output",
    "Parameter",
    "ParameterError",
    "Record",
    "SampledBlock",
    "Setting",
    "State",
    "Stream",
    "Value",
    "Values",
    "accumulated",
    "delayed",
    "from_vector",
    "random_normal",
    "random_uniform",
    "rate_of",
    "ratio",
    "recent_total",
    "seeking_rest",
    "to_vector",
    "unlocated",
]
