"""The base of every transformer that may be given, or return, an ``FDataGrid``."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from skfda import FDataGrid
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted

from .._utils.checks import check_choice
from .._utils.messages import first_few
from .._utils.types import Floats
from .aligned import attach_alignment
from .columns import open_column, row_index
from .storable import Estimator
from .unwrap import Curves, CurvesLike, conform, unwrap


class GridTransformer(TransformerMixin, Estimator, auto_wrap_output_keys=None):
    """A transformer whose ``set_output`` applies to tables and leaves grids alone.

    Subclasses name their output in ``_names_out``, and end ``transform`` with ``_wrap_curves``
    or ``_wrap_table``.
    """

    _learned: tuple[str, ...] = ("_sklearn_output_config", "_fitted")

    # A subclass overrides these to set scikit-learn's tags.
    _allows_nan = False
    _positive_only = False
    _requires_fit = True
    _takes_arrays = True
    _preserved_dtypes: tuple[str, ...] = ("float64",)

    def __init_subclass__(cls, **kwargs: Any) -> None:
        # scikit-learn's own wrapper would try to put a grid into a data frame.
        super().__init_subclass__(auto_wrap_output_keys=None, **kwargs)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container of tables and plain arrays. An ``FDataGrid`` stays one.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            None changes nothing. A pandas table has the nights' names as its index.

        Returns
        -------
        self : estimator
        """
        if transform is not None:
            check_choice("transform", transform, ("default", "pandas", "polars"))
            self._sklearn_output_config = {"transform": transform}  # the name that clone copies
        return self

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """Name the coordinates of the output if it is a grid, and otherwise its columns.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names of the columns of a plain array. They must match those seen in ``fit``.

        Returns
        -------
        names : ndarray of str
        """
        check_is_fitted(self)
        return np.array(self._names_out(self._names_in(input_features)), dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._allows_nan
        tags.input_tags.positive_only = self._positive_only
        tags.requires_fit = self._requires_fit
        tags.input_tags.two_d_array = self._takes_arrays
        tags.transformer_tags.preserves_dtype = list(self._preserved_dtypes)
        return tags

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        """Name the output. `names_in` are a plain array's columns; None after fitting a grid."""
        return self._fitted.state_labels if names_in is None else names_in

    def _names_in(self, given: ArrayLike | None) -> list[str] | None:
        if not hasattr(self, "n_features_in_"):
            return None
        seen = getattr(self, "feature_names_in_", None)
        if given is None:
            return [f"x{i}" for i in range(self.n_features_in_)] if seen is None else list(seen)
        names = list(np.asarray(given, dtype=object))
        if seen is not None and names != list(seen):
            raise ValueError("input_features is not equal to feature_names_in_.")
        if len(names) != self.n_features_in_:
            raise ValueError(
                f"input_features should have length equal to the {self.n_features_in_} fitted "
                f"columns, got {len(names)}."
            )
        return names

    def _on_fitted_grid(self, X: CurvesLike) -> Curves:
        """Unwrap new curves, and bring them onto the grid seen in ``fit``."""
        check_is_fitted(self)
        return conform(unwrap(X, self, reset=False, allow_nan=self._allows_nan), self._fitted)

    def _wrap_curves(self, curves: Curves, X: object) -> Any:
        """Return curves in the kind of container that the input `X` came in."""
        if curves.is_grid:
            return curves.to_grid()
        table = self._wrap_table(curves.values[:, :, 0], X)
        return attach_alignment(table, curves.record.alignment)

    def _wrap_table(self, table: Floats, X: object) -> Any:
        """Return a row for each sample of the input `X`, as ``set_output`` asks."""
        own = getattr(self, "_sklearn_output_config", {})
        container = own.get("transform", get_config()["transform_output"])
        if container == "default":
            return table
        columns = list(self.get_feature_names_out())
        if len(columns) != table.shape[1]:  # fitted on a grid, and now given its plain values
            columns = [f"x{i}" for i in range(table.shape[1])]
        if container == "polars":
            return import_module("polars").DataFrame(table, schema=columns, orient="row")
        index = row_index(X)
        return pd.DataFrame(table, night_index(X) if index is None else index, columns)

    def _unwrap_table(self, X: Any, columns: list[str]) -> tuple[Floats, tuple[str | None, ...]]:
        """Check rows with these columns, for ``inverse_transform``; return them and their names."""
        if isinstance(X, FDataGrid):
            raise ValueError("X must be a table, with a row to turn into each curve; got curves.")
        X = X.to_frame().T if isinstance(X, pd.Series) else X
        names: list[Any] = []
        if isinstance(X, pd.DataFrame):
            names = list(X.index)
            if all(isinstance(column, str) for column in X.columns):
                X = _by_name(X, columns)
        finite = "allow-nan" if self._allows_nan else True
        rows = check_array(np.atleast_2d(X), dtype=np.float64, ensure_all_finite=finite)
        if rows.shape[1] != len(columns):
            raise ValueError(
                f"X must have the {len(columns)} columns {first_few(columns)}; got {rows.shape[1]}."
            )
        return rows, tuple(n if isinstance(n, str) else None for n in names or [None] * len(rows))


def inner_has(method: str) -> Callable[[Any], bool]:
    """Make the test by which ``available_if`` gives a wrapper a method of its ``estimator``."""
    return lambda wrapper: hasattr(wrapper.estimator, method)


def steps_of(estimator: Any) -> list[Any]:
    """List a pipeline's steps in order, with inner pipelines opened. An estimator is one step."""
    if isinstance(estimator, Pipeline):
        return [inner for _, step in estimator.steps for inner in steps_of(step)]
    return [] if estimator in (None, "passthrough") else [estimator]


def _by_name(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Put named columns in order. They may have the prefix that a ``ColumnTransformer`` adds."""
    if set(table.columns) != set(columns):
        table = table.rename(columns=lambda column: column.rpartition("__")[2])
    if sorted(table.columns) != sorted(columns):
        raise ValueError(
            f"X must have the {len(columns)} columns {first_few(columns)}; got "
            f"{first_few(list(table.columns))}. The columns of a plain array are taken in order."
        )
    return table[columns]


def night_index(X: object) -> pd.Index | None:
    """Make a table's index of the nights' names in `X`, if it has any."""
    names = getattr(open_column(X), "sample_names", ())
    if all(name is None for name in names):
        return None
    return pd.Index([str(name) for name in names], name="night")
