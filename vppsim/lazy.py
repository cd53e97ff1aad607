"""Names that a module declares for type checkers, and loads only on first use."""

import ast
import pkgutil


def declared_homes(file: str) -> dict[str, str]:
    """By name, the module of each `from module import name as name` in a file of this package."""
    return {
        alias.name: str(node.module)
        for node in ast.walk(ast.parse(pkgutil.get_data("vppsim", file) or b""))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.name == alias.asname
    }
