"""Simulate a virtual power plant's forecasts, bids, dispatch and settlement over a year.

Start with `load_scenario` and `run`. The names in `__all__` are the public API. They are listed in
`__init__.pyi` and load on first use, so that importing vppsim, and `vppsim --help`, stay quick.
"""

import lazy_loader as _lazy_loader

from vppsim import clash as _clash

_clash.settle_clashes()

_load_public_name, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("vppsim")
    return _load_public_name(name)
