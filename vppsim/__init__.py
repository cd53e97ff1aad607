"""Simulate a virtual power plant over a year. The names in `__all__` are the public API.

They load on first use, so that importing vppsim, and `vppsim --help`, stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vppsim.clash import settle_clashes

settle_clashes()

if TYPE_CHECKING:
    from scenarios.readers import read_series
    from sim.assets import Asset, Step
    from sim.blocks import parameter
    from sim.component import Outcome
    from sim.decision import BidCurves, Decision
    from sim.errors import InputError, RunError, VppsimError
    from sim.observation import Observation
    from sim.quantity import Quantity
    from sim.series import View
    from vppsim.backtesting import backtest
    from vppsim.checking import check
    from vppsim.planning import plan
    from vppsim.result import Run, open_run
    from vppsim.running import optimum, run
    from vppsim.scenario import Scenario, build_scenario, load_scenario
    from vppsim.studies.compare import compare
    from vppsim.studies.size import size
    from vppsim.studies.sweep import sweep

_HOMES = {
    "scenarios.readers": ("read_series",),
    "sim.assets": ("Asset", "Step"),
    "sim.blocks": ("parameter",),
    "sim.component": ("Outcome",),
    "sim.decision": ("BidCurves", "Decision"),
    "sim.errors": ("InputError", "RunError", "VppsimError"),
    "sim.observation": ("Observation",),
    "sim.quantity": ("Quantity",),
    "sim.series": ("View",),
    "vppsim.backtesting": ("backtest",),
    "vppsim.checking": ("check",),
    "vppsim.planning": ("plan",),
    "vppsim.result": ("Run", "open_run"),
    "vppsim.running": ("optimum", "run"),
    "vppsim.scenario": ("Scenario", "build_scenario", "load_scenario"),
    "vppsim.studies.compare": ("compare",),
    "vppsim.studies.size": ("size",),
    "vppsim.studies.sweep": ("sweep",),
}

__all__ = [
    "Asset",
    "BidCurves",
    "Decision",
    "InputError",
    "Observation",
    "Outcome",
    "Quantity",
    "Run",
    "RunError",
    "Scenario",
    "Step",
    "View",
    "VppsimError",
    "backtest",
    "build_scenario",
    "check",
    "compare",
    "load_scenario",
    "open_run",
    "optimum",
    "parameter",
    "plan",
    "read_series",
    "run",
    "size",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("vppsim")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'vppsim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
