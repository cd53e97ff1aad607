"""vppsim's layers are top-level packages with everyday names, which a user's own file can hide."""

from importlib.util import find_spec
from pathlib import Path

_LAYERS = ("sim", "forecasts", "controllers", "scenarios")


def refuse_clashes() -> None:
    home = Path(__file__).resolve().parent.parent
    for name in _LAYERS:
        spec = find_spec(name)
        found = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if found and Path(found).resolve().parent != home / name:
            theirs = Path(found).parent if Path(found).name == "__init__.py" else Path(found)
            raise ImportError(
                f"{theirs} clashes with vppsim's own package '{name}' and hides it. "
                f"Rename yours, for example to my_{theirs.name}."
            )
