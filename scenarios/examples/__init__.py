"""The bundled examples: each is NAME.toml in this folder, and its data files are NAME-*.csv."""

from pathlib import Path

FOLDER = Path(__file__).parent


def example_names() -> list[str]:
    """The names of the bundled examples, in alphabetical order."""
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def example_files(name: str) -> list[Path]:
    """An example's files: the scenario file first, then its data."""
    return [FOLDER / f"{name}.toml", *sorted(FOLDER.glob(f"{name}-*.csv"))]
