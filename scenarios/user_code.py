"""Runs a user's Python file, which may import the files beside it."""

import hashlib
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from sim.basics.errors import InputError


@dataclass
class _Neighbours:
    """The modules that users' files imported from beside them.

    Python keeps a module for good, so a second folder's `helper.py`, or an edit, would go unseen.
    """

    versions: dict[str, tuple[Path, int | None]] = field(default_factory=dict)  # file and mtime, by module
    folders: set[str] = field(default_factory=set)  # that are on the path for their sake

    def turn_to(self, folder: Path) -> None:
        """Makes a folder's modules importable, and forgets those that were edited or came from another."""
        is_stale = any(
            _modified_ns(file) != modified_ns or not _is_from(folder, name, file)
            for name, (file, modified_ns) in self.versions.items()
        )
        if is_stale:
            for name in self.versions:
                sys.modules.pop(name, None)
            self.versions = {}
        # Earlier folders stay, for imports that their code has yet to make, but come after this one.
        earlier = [entry for entry in sys.path if entry in self.folders and entry != str(folder)]
        if str(folder) not in sys.path:
            self.folders.add(str(folder))
            sys.path.append(str(folder))
        sys.path[:] = [entry for entry in sys.path if entry not in earlier] + earlier

    def note(self, folder: Path, names: set[str]) -> None:
        """Remembers which of these newly imported modules came from the folder."""
        for name in names:
            file = getattr(sys.modules[name], "__file__", None)
            if file and _is_from(folder, name, Path(file)):
                self.versions[name] = Path(file), _modified_ns(Path(file))


def _is_from(folder: Path, module: str, file: Path) -> bool:
    """Whether a module was found through this folder. A library in a venv below the folder was not."""
    top = folder / module.partition(".")[0]
    return file.with_suffix("") == top or top in file.parents


def _modified_ns(file: Path) -> int | None:
    with suppress(OSError):
        return file.stat().st_mtime_ns
    return None


_neighbours = _Neighbours()
_user_modules: set[str] = set()


def is_user_module(name: str) -> bool:
    """Whether `run_file` made the module of this name from a user's file."""
    return name in _user_modules


def run_file(path: Path, code: str, label: str) -> ModuleType:
    """Runs `code`, the text of the file at `path`, as a new module. `label` names the file in errors."""
    # Under a name of its own, a file called controllers.py clashes with nothing.
    module = ModuleType(f"vppsim_user_{hashlib.sha256(code.encode()).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    _user_modules.add(module.__name__)
    _neighbours.turn_to(path.parent)
    before = set(sys.modules)
    try:
        exec(compile(code, module.__file__, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{label} failed to load. {type(error).__name__}: {error}") from error
    finally:
        _neighbours.note(path.parent, set(sys.modules) - before)
    return module
