"""Controllers."""

from .mpc import LinearMPC, NonlinearMPC
from .objectives import Controlled, Manipulated
from .pid import PID
from .receding import Plan

__all__ = ["PID", "Controlled", "LinearMPC", "Manipulated", "NonlinearMPC", "Plan"]
