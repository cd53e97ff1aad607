"""Nothing here lets Python 3.13.0 to 3.13.2 crash on reading a frame's locals (CPython issue 128396).

Python runs a list, set or dict comprehension in the frame of the function around it. If a closure of that
function captures a variable of the same name as the comprehension's, the two share a slot that is marked as a
cell. While the comprehension runs, the slot holds a plain value, which `f_locals` then takes for a cell.
Debuggers, error reporters and pydantic all read `f_locals`.
"""

import ast
from collections.abc import Iterator
from pathlib import Path
from types import CodeType

import pytest
from pydantic import PydanticUserError

from sim.basics.settings import Settings

ROOT = Path(__file__).parents[1]
PACKAGES = ("sim", "forecasts", "controllers", "scenarios", "vppsim")
MARK = "_is_comprehension_"


class ToMarkedGenerators(ast.NodeTransformer):
    """Gives each comprehension its own code object on any Python, which `MARK` tells from a closure's."""

    def visit_ListComp(self, node):
        self.generic_visit(node)
        results = [node.key, node.value] if isinstance(node, ast.DictComp) else [node.elt]
        marked = ast.Tuple([ast.Name(MARK, ast.Load()), *results], ast.Load())
        generator = ast.copy_location(ast.GeneratorExp(marked, node.generators), node)
        return ast.Call(ast.Name("list", ast.Load()), [generator], [])

    visit_SetComp = visit_DictComp = visit_ListComp


def in_frame(code: CodeType) -> Iterator[CodeType]:
    """The comprehensions that run in this code's frame, and the closures that it or they create."""
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield inner
            if MARK in inner.co_names:
                yield from in_frame(inner)


def captured_in(code: CodeType) -> set[str]:
    closures = [inner for inner in in_frame(code) if MARK not in inner.co_names]
    return {name for closure in closures for name in closure.co_freevars}


def clashes_in(frame: CodeType) -> Iterator[tuple[int, str]]:
    captured = captured_in(frame)
    for inner in in_frame(frame):
        if MARK in inner.co_names:
            # A variable that is captured within its own comprehension gets a true cell.
            plain = {*inner.co_varnames, *inner.co_cellvars} - captured_in(inner)
            for name in plain & captured:
                yield inner.co_firstlineno, name
        else:
            yield from clashes_in(inner)


def clashes(source: str) -> list[tuple[int, str]]:
    """The line and name of each comprehension variable that shares its slot with a closure's cell."""
    tree = ast.fix_missing_locations(ToMarkedGenerators().visit(ast.parse(source)))
    return sorted(clashes_in(compile(tree, "<source>", "exec")))


# With a `peek` that copies its caller's `f_locals`, each of these ends Python 3.13.0 with a segfault.
CRASHING = [
    "def f():\n a = {x: peek() for x in [1]}\n for x in a: all(x for _ in a)",
    "def f(x=1):\n [peek() for x in [1]]\n return lambda: x",
    "def f():\n [peek() for x in [1]]\n return [lambda: x for x in [1]]",
    "def f(x=1):\n def g(): return [peek() for x in [1]], lambda: x\n g()",
    "def f():\n list(([peek() for x in [1]], lambda: x) for x in [1])",
    "class f:\n a = [peek() for x in [1]]\n b = [lambda: x for x in [1]]",
]
# And these run.
HARMLESS = [
    "def f(x=1):\n [peek() for y in [1]]\n return lambda: x",
    "def f():\n return [(peek(), lambda: x) for x in [1]]",
    "def f():\n return [[peek() for y in [x]] for x in [1]], [[x for y in [1]] for x in [1]]",
    "def f(x=1):\n list(peek() for x in [1])\n return lambda: x",
    "x = 1\ndef f():\n [peek() for x in [1]]\n return lambda: x",
]


@pytest.mark.parametrize("source", CRASHING)
def test_the_check_flags_code_that_crashes(source):
    assert clashes(source) == [(2, "x")]


@pytest.mark.parametrize("source", HARMLESS)
def test_the_check_passes_code_that_runs(source):
    assert clashes(source) == []


@pytest.mark.parametrize("package", PACKAGES)
def test_no_comprehension_shares_a_name_with_a_captured_variable(package):
    paths = sorted((ROOT / package).rglob("*.py"))
    assert paths
    found = [
        f"{path.relative_to(ROOT)}:{line}: {name}"
        for path in paths
        for line, name in clashes(path.read_text(encoding="utf-8"))
    ]
    assert not found, "Rename these comprehension variables:\n" + "\n".join(found)


def test_the_first_use_of_settings_does_not_read_the_locals_of_its_caller():
    """A user's frame may have the pattern too. Had it been read, the annotation would have been resolved."""

    class Late(Settings):
        value: "OnlyInTheCaller"  # noqa: F821

    def use():
        OnlyInTheCaller = int  # noqa: F841
        return Late(value=1)

    with pytest.raises(PydanticUserError, match="not fully defined"):
        use()
