"""The scripts that are too slow to run here still find what they import from the library."""

import ast
from pathlib import Path
from pkgutil import resolve_name

import pytest

ROOT = Path(__file__).parents[2]


def imported_names(script):
    """Yield the dotted name of everything that a script imports, without running the script."""
    for node in ast.walk(ast.parse(script.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def exists(name):
    try:
        resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return True


@pytest.mark.parametrize("folder", ["benchmarks", "validation", "docs"])
def test_scripts_import_only_names_that_the_library_has(folder):
    imports = [
        (script.name, name)
        for script in sorted((ROOT / folder).glob("*.py"))
        for name in imported_names(script)
        if name.startswith("skl_sleep")
    ]
    assert imports
    assert [(script, name) for script, name in imports if not exists(name)] == []
