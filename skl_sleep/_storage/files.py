"""Saving and loading fitted estimators, as JSON with a format, a version and a checksum."""

import hashlib
import json
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import check_is_fitted

from .._core.storable import STORABLE, Estimator
from .._utils.checks import check_flag
from .._utils.messages import first_few
from .._utils.writing import write_atomically
from ..exceptions import PrivacyWarning
from . import column_transformer, scikit_learn
from .values import Writer, read, read_array
from .version_1 import read_version_1

_INVALID = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)

FORMAT = "skl_sleep model"
VERSION = 2
LARGEST_FILE = {1: 8_000_000, 2: 250_000_000}  # bytes, by version; a sleep model takes 50,000


def save_model(
    model: BaseEstimator, path: str | PathLike[str], *, include_nights: bool = False
) -> None:
    """Save a fitted estimator or pipeline in a file that is safe to share and that lasts.

    The file is JSON, and later versions will read it. If saving fails, a file already at `path`
    stays whole.

    Parameters
    ----------
    model : estimator or Pipeline
        Any fitted estimator of this library, or a ``Pipeline``, ``FeatureUnion`` or
        ``ColumnTransformer`` of them. Steps may also be scikit-learn's ``SimpleImputer``,
        ``StandardScaler``, ``OneHotEncoder`` and common linear models. ``n_jobs``, ``verbose``, a
        pipeline's ``memory``, requests for metadata, and a ``random_state`` or ``cv`` that is not
        an integer are not saved.
    path : str or path-like
        The file to write, by custom ``*.json``.
    include_nights : bool, default=False
        Allow the file to tell of single people. It then also holds ``aligned_`` and ``warping_``,
        with the training nights' names and curves, which ``plot.clusters`` draws.

    Raises
    ------
    ValueError
        If a step is of another kind. Also, unless `include_nights` is set, if the model cannot
        work without the curves of single nights, or holds a mean of just one person's nights. That
        error is a :class:`~skl_sleep.exceptions.PrivacyWarning` too. Nothing is written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skl_sleep import ProbabilisticSleepModel
    >>> model = ProbabilisticSleepModel(2, random_state=0).fit([[0.0], [0.2], [5.0], [5.2]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_model(model, pathlib.Path(folder, "model.json"))
    ...     loaded = load_model(pathlib.Path(folder, "model.json"))
    >>> bool((loaded.means_ == model.means_).all())
    True
    """
    for step in _checked_steps(model, "model"):
        check_is_fitted(step)
    writer = Writer(include_nights=check_flag("include_nights", include_nights))
    content = {"model": writer.write(model), "arrays": writer.arrays}
    if writer.revealing and not include_nights:
        steps = first_few(sorted(set(writer.revealing)))
        raise PrivacyWarning(
            f"{path} was not written, because {steps} would give away the sleep of a single "
            "person. That happens if a model, a cluster or a visit has only one person's nights, "
            "and with PairwiseRegistration or reassign='dtw'. To save it all the same, with the "
            "nights' names and curves, set include_nights=True."
        )
    write_document(content, Path(path).expanduser())


def load_model(path: str | PathLike[str]) -> Any:
    """Load what :func:`save_model` saved, in this version or an earlier one. No code is run.

    Parameters
    ----------
    path : str or path-like
        The model file.

    Returns
    -------
    model : estimator or Pipeline
        It gives the saved model's results.

    Raises
    ------
    ValueError
        If the file is absent, damaged, too large, of another kind, or of a newer version.
    """
    version, content = read_document(Path(path).expanduser())
    try:
        if version == 1:
            return read_version_1(content)
        model = read(content["model"], [read_array(**array) for array in content["arrays"]])
        list(_checked_steps(model, "its content"))  # only for its refusals
    except _INVALID as error:
        raise ValueError(f"{path} does not hold a valid model: {error!s:.300}") from None
    return model


def _checked_steps(model: Any, name: str, advice: str | None = None) -> Iterator[BaseEstimator]:
    """List the estimators of a model, and refuse any that a file cannot hold.

    `advice` says where to cut the outermost pipeline, and is None outside any pipeline.
    """
    if type(model) is Pipeline:
        for position, (step_name, step) in enumerate(model.steps):
            cut = (
                f"Save pipeline[:{position}], and add the rest after loading. " if position else ""
            )
            if step not in (None, "passthrough"):
                yield from _checked_steps(
                    scikit_learn.best_of(step),
                    f"The step {step_name!r}",
                    cut if advice is None else advice,
                )
    elif type(model) in (FeatureUnion, ColumnTransformer):
        is_union = type(model) is FeatureUnion
        branches = model.named_transformers if is_union else column_transformer.fitted_steps(model)
        for step_name, step in branches.items():
            if step not in ("drop", "passthrough"):
                yield from _checked_steps(step, f"The step {step_name!r}", advice)
    elif scikit_learn.can_hold(model) or (
        isinstance(model, Estimator) and STORABLE.get(type(model).__name__) is type(model)
    ):
        yield model
    else:
        if hasattr(model, "best_estimator_"):
            advice = "Save its best_estimator_ in its place. "
        raise ValueError(
            f"{name} is a {type(model).__name__}, but a model file holds only estimators of "
            f"skl_sleep, and scikit-learn's {', '.join(scikit_learn.CLASSES)}. {advice or ''}To "
            "keep anything else, use skops or pickle."
        )


def write_document(content: dict[str, Any], path: Path) -> None:
    """Write `content` in its envelope. If that fails, a file already at `path` stays whole."""
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content)}
    text = json.dumps(document | {"content": content}, allow_nan=False)
    if len(text) > LARGEST_FILE[VERSION]:
        raise ValueError(
            f"The model would take {len(text):,} bytes in {path}, over the format's limit of "
            f"{LARGEST_FILE[VERSION]:,}. Save its steps or states one by one, or pickle it."
        )
    write_atomically(path, text.encode("ascii"))


def read_document(path: Path) -> tuple[int, Any]:
    """Return a model file's version and content, once its format, size and checksum are right."""
    if not path.is_file():
        raise ValueError(f"There is no file at {path}.")
    _check_size(path, VERSION)
    text = path.read_bytes()
    if FORMAT.encode() not in text:
        raise ValueError(f"{path} is not a model file, which is JSON written by save_model.")
    try:
        document = json.loads(text)
        kind, version = document["format"], document["version"]
        intact = version in LARGEST_FILE and document["sha256"] == _checksum(document["content"])
    except (ValueError, TypeError, KeyError, RecursionError):
        raise ValueError(f"{path} is damaged or cut short: save the model again.") from None
    if kind == FORMAT and isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{path} is a newer model file, of version {version}; this skl_sleep reads up to "
            f"version {VERSION}. Upgrade skl_sleep."
        )
    if kind != FORMAT or not intact:
        raise ValueError(f"{path} is damaged or was edited: save the model again.")
    _check_size(path, version)
    return version, document["content"]


def _check_size(path: Path, version: int) -> None:
    if path.stat().st_size > LARGEST_FILE[version]:
        raise ValueError(
            f"{path} is too large: a model file of version {version} has at most "
            f"{LARGEST_FILE[version]:,} bytes."
        )


def _checksum(content: object) -> str:
    """Hash the values rather than the bytes, so that indenting a file does it no harm."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()
