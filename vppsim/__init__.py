"""Simulate a virtual power plant over a year. The names imported below are the public API.

They load on first use, so that importing vppsim, and `vppsim --help`, stay quick.
"""

import importlib as _importlib
import typing as _typing

from vppsim import clash as _clash
from vppsim import lazy as _lazy

_clash.settle_clashes()

if _typing.TYPE_CHECKING:
    from scenarios.readers import read_series as read_series
    from sim.assets import Asset as Asset
    from sim.assets import Headroom as Headroom
    from sim.assets import Step as Step
    from sim.basics.errors import InputError as InputError
    from sim.basics.errors import RunError as RunError
    from sim.basics.errors import VppsimError as VppsimError
    from sim.basics.quantity import Measure as Measure
    from sim.basics.quantity import Quantity as Quantity
    from sim.decision import Decision as Decision
    from sim.markets import BidCurves as BidCurves
    from sim.markets import Offers as Offers
    from sim.markets import Profiles as Profiles
    from sim.observation import Observation as Observation
    from sim.parts.blocks import parameter as parameter
    from sim.parts.component import Outcome as Outcome
    from sim.time.series import View as View
    from vppsim.api import backtest as backtest
    from vppsim.api import bid as bid
    from vppsim.api import compare as compare
    from vppsim.api import explain as explain
    from vppsim.api import optimum as optimum
    from vppsim.api import plan as plan
    from vppsim.api import run as run
    from vppsim.api import size as size
    from vppsim.api import sweep as sweep
    from vppsim.jobs.checking import check as check
    from vppsim.result import Run as Run
    from vppsim.result import open_run as open_run
    from vppsim.scenario import Scenario as Scenario
    from vppsim.scenario import build_scenario as build_scenario
    from vppsim.scenario import load_scenario as load_scenario

    __version__: str
else:
    _HOMES = _lazy.declared_homes("__init__.py")
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> _typing.Any:
        if name == "__version__":
            return _importlib.import_module("importlib.metadata").version("vppsim")
        if name not in _HOMES:
            raise AttributeError(f"module 'vppsim' has no attribute '{name}'")
        return getattr(_importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
