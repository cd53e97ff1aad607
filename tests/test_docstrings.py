"""Everything in the source says what it is, and the public functions name their arguments."""

import ast
import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import pytest

import vppsim

ROOT = Path(__file__).parents[1]
PACKAGES = ("sim", "forecasts", "controllers", "scenarios", "vppsim")
PUBLIC_FUNCTIONS = [name for name in vppsim.__all__ if inspect.isfunction(getattr(vppsim, name))]


def undocumented(module: str, source: str) -> Iterator[str]:
    """The module itself, its classes, and its public functions and methods, if they lack a docstring."""
    tree = ast.parse(source)
    if not ast.get_docstring(tree):
        yield module
    yield from undocumented_within(tree, module, [])


def undocumented_within(parent: ast.AST, module: str, classes: list[str]) -> Iterator[str]:
    for node in ast.iter_child_nodes(parent):
        if isinstance(node, ast.ClassDef):
            if not ast.get_docstring(node):
                yield ".".join([module, *classes, node.name])
            yield from undocumented_within(node, module, [*classes, node.name])
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            if needs_docstring(node) and not inherits_docstring(module, classes, node.name):
                yield ".".join([module, *classes, node.name])
        else:  # such as an `if` around a definition
            yield from undocumented_within(node, module, classes)


def needs_docstring(function: ast.FunctionDef | ast.AsyncFunctionDef) -> bool:
    """An overload or a property's setter is documented with the definition that it belongs to."""
    decorators = {ast.unparse(one).rpartition(".")[2] for one in function.decorator_list}
    is_secondary = bool(decorators & {"overload", "setter"})
    return not (function.name.startswith("_") or is_secondary or ast.get_docstring(function))


def inherits_docstring(module: str, classes: list[str], method: str) -> bool:
    if not classes:
        return False
    owner = import_module(module)
    for name in classes:
        owner = getattr(owner, name)
    overridden = [vars(base)[method] for base in owner.__mro__[1:] if method in vars(base)]
    # A plain class attribute would offer the docstring of its value's type.
    return any(one.__doc__ and one.__doc__ != type(one).__doc__ for one in overridden)


@pytest.mark.parametrize("package", PACKAGES)
def test_every_module_class_and_public_function_has_a_docstring(package):
    paths = sorted((ROOT / package).rglob("*.py"))
    assert paths
    lacking = []
    for path in paths:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        lacking += undocumented(module, path.read_text(encoding="utf-8"))
    assert not lacking, "No docstring:\n" + "\n".join(lacking)


@pytest.mark.parametrize("name", PUBLIC_FUNCTIONS)
def test_a_public_function_names_all_its_arguments(name):
    function = getattr(vppsim, name)
    words = set(re.findall(r"\w+", inspect.getdoc(function) or ""))
    unnamed = [argument for argument in inspect.signature(function).parameters if argument not in words]
    assert not unnamed, f"The docstring of vppsim.{name} does not name {', '.join(unnamed)}."


class Base:
    def documented(self):
        """Has a docstring."""

    def bare(self): ...


class Derived(Base):
    """Stands for the class of the same name in the sample below."""


SAMPLE = """
class Derived(Base):
    def documented(self): ...
    def bare(self): ...
    def _private(self): ...

if True:
    def public():
        def nested(): ...
"""


def test_the_check_finds_what_lacks_a_docstring_and_nothing_else():
    found = [name.removeprefix(__name__) for name in undocumented(__name__, SAMPLE)]
    assert found == ["", ".Derived", ".Derived.bare", ".public"]
