"""Limits GLPK's branch and bound by nodes, so that runs repeat, and hands it a plan to beat.

swiglpk does not expose GLPK's callback, so it is set through ctypes.
"""

import ctypes
import signal
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import swiglpk as glp

from controllers.solver.engine import Branching
from sim.basics.errors import RunError

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)


class _Options(ctypes.Structure):
    """The head of `glp_iocp`."""

    _fields_ = (
        *((name, ctypes.c_int) for name in ("msg_lev", "br_tech", "bt_tech")),
        *((name, ctypes.c_double) for name in ("tol_int", "tol_obj")),
        *((name, ctypes.c_int) for name in ("tm_lim", "out_frq", "out_dly")),
        ("cb_func", _Callback),
    )


@cache
def _library() -> ctypes.CDLL:
    extension = Path(glp._swiglpk.__file__)
    # On Windows the functions are not reachable through the extension, only through the DLL beside it.
    for path in (extension, *extension.parent.parent.glob("swiglpk*/*glpk*.dll")):
        if hasattr(library := ctypes.CDLL(str(path)), "glp_ios_reason"):
            pointer = ctypes.c_void_p
            for name in ("glp_ios_reason", "glp_ios_terminate", "glp_ios_best_node"):
                getattr(library, name).argtypes = [pointer]
            library.glp_ios_heur_sol.argtypes = [pointer, pointer]
            library.glp_ios_node_bound.argtypes = [pointer, ctypes.c_int]
            library.glp_ios_node_bound.restype = ctypes.c_double
            return library
    raise RunError('This build of swiglpk hides GLPK\'s search tree. Set solver.name = "highs".')


class TreeWatcher:
    """Called by GLPK several times a node. Use it as a context around `glp_intopt`."""

    def __init__(self, options: Any, branching: Branching, bound: float) -> None:
        self.nodes, self.bound = 0, bound
        self._limit, self._library = branching.node_limit, _library()
        self._incumbent = (
            None if branching.incumbent is None else np.concatenate([[0.0], branching.incumbent])
        )
        self._interrupted = False
        self._callback = _Options.from_address(int(options.this)).cb_func = _Callback(self._visit)

    def __enter__(self) -> "TreeWatcher":
        # ctypes swallows an exception raised inside a callback, so Ctrl-C is held until the search is out.
        self._holds_interrupt = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._holds_interrupt:
            signal.signal(signal.SIGINT, lambda *_: setattr(self, "_interrupted", True))
        return self

    def __exit__(self, *_: object) -> None:
        if self._holds_interrupt:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._interrupted:
            raise KeyboardInterrupt

    def _visit(self, tree: int, _info: int) -> None:
        library = self._library
        reason = library.glp_ios_reason(tree)
        if reason == glp.GLP_IHEUR and self._incumbent is not None:
            library.glp_ios_heur_sol(tree, self._incumbent.ctypes.data)
            self._incumbent = None
        elif reason == glp.GLP_ISELECT:
            self.bound = min(self.bound, library.glp_ios_node_bound(tree, library.glp_ios_best_node(tree)))
        elif reason == glp.GLP_IPREPRO:
            self.nodes += 1
            if self.nodes > self._limit or self._interrupted:
                library.glp_ios_terminate(tree)
