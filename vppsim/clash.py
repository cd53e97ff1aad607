"""vppsim's layers are top-level packages with everyday names, which a user's own file can hide."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

_LAYERS = ("sim", "forecasts", "controllers", "scenarios")


def settle_clashes() -> None:
    """A plain folder of the same name is joined to the layer. A module or a package is refused by name."""
    home = Path(__file__).resolve().parent.parent
    for name in _LAYERS:
        if (spec := find_spec(name)) is None:
            continue
        if spec.origin is None:
            import_module(name).__path__ = [str(home / name), *(spec.submodule_search_locations or ())]
        elif (found := Path(spec.origin)).resolve().parent != home / name:
            theirs = found.parent if found.name == "__init__.py" else found
            raise ImportError(
                f"{theirs} clashes with vppsim's own package '{name}' and hides it. "
                f"Rename yours, for example to my_{theirs.name}."
            )
