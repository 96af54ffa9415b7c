"""Machine code for this processor from LLVM text. No compiler need be installed."""

import ctypes
from functools import cache
from typing import Any

import llvmlite.binding as llvm

PROGRAM = ctypes.CFUNCTYPE(None, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


@cache
def _host() -> tuple[Any, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.Target.from_triple(llvm.get_process_triple()), llvm.get_host_cpu_name(), features


class Program:
    """Native functions of (t, x, memory, out): `prepare` once for a set of parameters, then `evaluate` at will."""

    def __init__(self, text: str, size: int, *, optimise: bool = True) -> None:
        target, processor, features = _host()
        machine = target.create_target_machine(cpu=processor, features=features, opt=2 if optimise else 0, jit=True)
        self._context = llvm.create_context()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text, self._context), machine)
        self._engine.finalize_object()
        self.size = size
        self.earlier: list[Program] = []
        """Those whose `prepare` must have run before its own."""
        self.address: int = self._engine.get_function_address("evaluate")
        self.evaluate = PROGRAM(self.address)
        self.prepare = PROGRAM(self._engine.get_function_address("prepare"))

    def __del__(self) -> None:
        if hasattr(self, "_engine"):
            self._engine.close()  # before its context, whatever order the garbage collector would choose
