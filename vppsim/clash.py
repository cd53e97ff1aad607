"""Finds users' files that hide one of vppsim's top-level packages, which have everyday names."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

_LAYERS = ("sim", "forecasts", "controllers", "scenarios")


def settle_clashes() -> None:
    """Joins a user's plain folder to the package of the same name, and refuses a module or a package."""
    home = Path(__file__).resolve().parent.parent
    for name in _LAYERS:
        spec = find_spec(name)
        if spec is None:
            continue
        if spec.origin is None:  # a folder without __init__.py
            import_module(name).__path__ = [str(home / name), *(spec.submodule_search_locations or ())]
            continue
        found = Path(spec.origin)
        if found.resolve().parent != home / name:
            theirs = found.parent if found.name == "__init__.py" else found
            raise ImportError(
                f"{theirs} clashes with vppsim's own package '{name}' and hides it. "
                f"Rename yours, for example to my_{theirs.name}."
            )
