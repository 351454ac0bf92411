import ast
from pathlib import Path

from skl_sleep.features import _signal


def test_signal_processing_imports_nothing_from_the_rest_of_the_features():
    paths = sorted(Path(_signal.__file__).parent.glob("*.py"))
    levels = {
        node.level
        for path in paths
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom)
    }
    assert levels == {0, 1, 3}  # two dots would reach the estimators and the detectors
