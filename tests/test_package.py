"""Rules that hold for the package as a whole."""

import ast
import inspect
from importlib import import_module
from pathlib import Path

import pytest
from sklearn.base import BaseEstimator

import skl_sleep
from skl_sleep.io import Hypnogram, Recording

PACKAGE = Path(skl_sleep.__file__).parent
# Each may import only those before it.
FOUNDATIONS = [
    "exceptions",
    "_utils",
    "_compute",
    "_tables",
    "_stages",
    "_core",
    "_labels",
    "_nights",
    "_storage",
]
STAGES = [
    "curves",
    "metrics",
    "io",
    "features",
    "psm",
    "smoothing",
    "registration",
    "cluster",
    "multilevel",
]
STAGES += ["model_selection", "markers", "stats", "datasets", "plot", "report"]
LAYERS = [*FOUNDATIONS, *STAGES]
TEST_ONLY = {"aeon", "dask", "distributed", "dtaidistance", "mne", "statsmodels", "tslearn", "yasa"}
SOURCES = [path for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]
PUBLIC = {
    name: getattr(module, name)
    for module in (import_module(f"skl_sleep.{layer}") for layer in STAGES)
    for name in module.__all__
}


def imports(path):
    """List what a file imports, as absolute dotted names."""
    package = path.relative_to(PACKAGE.parent).parent.parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def rank(name):
    return LAYERS.index(name.removesuffix(".py"))


def test_imports_run_one_way_and_never_reach_a_peer():
    for path in SOURCES:
        for top, *rest in imports(path):
            assert top not in TEST_ONLY, path
            if top != "skl_sleep" or rest[0] in ("__version__", "save_model"):
                continue
            if (path.name, rest[0]) != ("recording.py", "io"):
                assert rank(rest[0]) <= rank(path.relative_to(PACKAGE).parts[0]), (path, rest)


def test_the_readers_import_one_way():
    order = ["_scoring", "_signals", "_cohort"]
    for position, name in enumerate(order):
        for path in (PACKAGE / "io" / name).glob("*.py"):
            assert all({*parts}.isdisjoint(order[position + 1 :]) for parts in imports(path)), path


def test_only_their_own_package_touches_the_private_attributes_of_nights():
    private = {
        name
        for cls in (Hypnogram, Recording)
        for name in [*vars(cls), *cls.__annotations__]
        if name.startswith("_") and not name.startswith("__")
    }
    assert {"_stem", "_clock"} <= private
    for path in (path for path in SOURCES if path.parent.name != "_nights"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                assert node.attr not in private, (path, node.lineno)
            elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
                assert getattr(node.args[1], "value", None) not in private, (path, node.lineno)


@pytest.mark.parametrize("layer", STAGES)
def test_a_subpackage_exports_only_its_public_names(layer):
    module = import_module(f"skl_sleep.{layer}")
    exported = {name for name, item in vars(module).items() if not inspect.ismodule(item)}
    assert {name for name in exported if not name.startswith("_")} == set(module.__all__)


def test_the_report_analyses_only_through_public_names():
    """A user can then repeat a report in Python. A few private names only serve its wording."""
    shared = ("report", "exceptions", "_utils", "_labels", "_nights", "plot", "__version__")
    for path in (PACKAGE / "report").glob("*.py"):
        for top, *rest in imports(path):
            if (
                top == "skl_sleep"
                and rest[0] not in shared
                and not {"PRESETS", "_stages", "column_key", "_formula"} & {*rest}
            ):
                assert rest[-1] in import_module(".".join([top, *rest[:-1]])).__all__, (path, rest)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_document_their_parameters(name):
    documentation = inspect.getdoc(PUBLIC[name])
    section = documentation.partition("Parameters\n---")[2]
    listed = {
        word.strip("*")
        for line in section.splitlines()
        if not line.startswith(" ")
        for word in line.partition(" :")[0].split(", ")
    }
    assert set(inspect.signature(PUBLIC[name]).parameters) <= listed or name == "Report"
    if inspect.isclass(PUBLIC[name]) and issubclass(PUBLIC[name], BaseEstimator):
        assert ">>>" in documentation
        assert name in skl_sleep.__all__
