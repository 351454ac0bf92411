"""A meta-estimator that treats each coordinate of a grid on its own."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from skfda import FDataGrid
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._compute.parallel import map_tasks
from .._core.aligned import attach_alignment, attached_alignment
from .._core.estimator import GridTransformer, inner_has, steps_of
from .._core.observed import note_warps_of_states
from .._core.unwrap import Curves, CurvesLike, check_states, unwrap, unwrap_any
from ._stretch import NightStretcher


class PerState(MetaEstimatorMixin, GridTransformer):
    """Fit a clone of an estimator to each state, and set the results side by side.

    Registration, clustering and ``MultilevelFPCA`` treat a night's states jointly. This estimator
    fits one state at a time, as Rošťáková (2018) does. It has the methods that `estimator` has.

    Parameters
    ----------
    estimator : estimator
        A step, or a pipeline of steps, that takes an ``FDataGrid`` with one coordinate.
    n_jobs : int, optional
        States fitted at once, on threads or on the joblib backend in use.
    verbose : int, default=0
        Show a progress bar over the states.

    Attributes
    ----------
    estimators_ : list of estimators
        The fitted clones, in the order of the coordinates.
    states_ : list of str
        The coordinates' names.
    labels_ : ndarray of shape (n_nights, n_states)
        The clones' ``labels_``, if they have any.

    Examples
    --------
    >>> from skfda.preprocessing.dim_reduction import FPCA
    >>> values = np.random.default_rng(0).random((6, 10, 2))
    >>> X = FDataGrid(values, np.arange(10), coordinate_names=["N3", "REM"])
    >>> per_state = PerState(FPCA(n_components=3))
    >>> per_state.fit_transform(X).shape, per_state.states_
    ((6, 6), ['N3', 'REM'])
    """

    _learned = ("estimators_", "states_")

    def __init__(
        self, estimator: BaseEstimator, *, n_jobs: int | None = None, verbose: int = 0
    ) -> None:
        self.estimator = estimator
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: CurvesLike, y: ArrayLike | None = None, **params: Any) -> Self:
        """Fit a clone to each state.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_times, n_states)
            A plain array of shape (n_curves, n_points) is one state.
        y : array-like, optional
            Passed to each clone.
        **params
            Passed to each clone's ``fit``.

        Returns
        -------
        self : PerState
        """
        self._fit("fit", X, y, params)
        return self

    @available_if(inner_has("transform"))
    def transform(self, X: CurvesLike) -> Any:
        """Transform each state with its clone.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_times, n_states)

        Returns
        -------
        joined : FDataGrid or ndarray of shape (n_nights, n_columns)
            Curves become the coordinates of one grid; tables are joined column-wise. States that
            summed to 1 and were only smoothed sum to 1 again.
        """
        return self._join(self._apply("transform", X), X)

    @available_if(inner_has("fit_transform"))
    def fit_transform(self, X: CurvesLike, y: ArrayLike | None = None, **params: Any) -> Any:
        """Do :meth:`fit` and :meth:`transform` in one pass."""
        return self._join(self._fit("fit_transform", X, y, params), X)

    @available_if(inner_has("predict"))
    def predict(self, X: CurvesLike) -> NDArray[Any]:
        """Predict from each state with its clone.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_times, n_states)

        Returns
        -------
        labels : ndarray of shape (n_nights, n_states)
        """
        return np.column_stack(self._apply("predict", X))

    @available_if(inner_has("fit_predict"))
    def fit_predict(self, X: CurvesLike, y: ArrayLike | None = None, **params: Any) -> NDArray[Any]:
        """Do :meth:`fit`, and return the labels, of shape (n_nights, n_states)."""
        return np.column_stack(self._fit("fit_predict", X, y, params))

    @available_if(inner_has("score"))
    def score(
        self, X: CurvesLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Average the clones' scores.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_times, n_states)
        y : array-like, optional
            Passed to each clone.
        sample_weight : array-like of shape (n_nights,), optional
            Passed to each clone, if given.

        Returns
        -------
        score : float
        """
        params = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(np.mean(self._apply("score", X, y, **params)))

    @property
    def labels_(self) -> NDArray[Any]:
        """The clones' labels of the training nights, a column per state."""
        return np.column_stack([estimator.labels_ for estimator in self.estimators_])

    def get_metadata_routing(self) -> MetadataRouter:
        """Route to `estimator` the metadata that it asks for."""
        mapping = MethodMapping().add(caller="score", callee="score")
        for caller in ("fit", "fit_transform", "fit_predict"):
            mapping.add(caller=caller, callee="fit")
        router = MetadataRouter(owner=type(self).__name__)
        return router.add(estimator=self.estimator, method_mapping=mapping)

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags.allow_nan = inner.input_tags.allow_nan
        tags.target_tags.required = inner.target_tags.required
        return tags

    def _fit(self, method: str, X: CurvesLike, y: object, params: dict[str, Any]) -> list[Any]:
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params).estimator.fit
        curves = unwrap(X, self, allow_nan=True, allow_uneven=True, keep_float32=True, min_points=1)
        clones = [clone(self.estimator) for _ in curves.states]
        done = self._run(method, clones, curves, (y,), params)
        self.estimators_ = [estimator for estimator, _ in done]
        self.states_ = curves.state_labels
        self._fitted = curves.empty()
        return [result for _, result in done]

    def _apply(self, method: str, X: CurvesLike, *args: object, **params: Any) -> list[Any]:
        check_is_fitted(self)
        curves = unwrap(X, self, reset=False, allow_nan=True, allow_uneven=True, keep_float32=True)
        check_states(curves, self._fitted)
        curves = curves.like(curves.values, states=self._fitted.states)
        return [result for _, result in self._run(method, self.estimators_, curves, args, params)]

    def _run(
        self,
        method: str,
        estimators: list[BaseEstimator],
        curves: Curves,
        args: tuple[object, ...],
        params: dict[str, Any],
    ) -> list[tuple[BaseEstimator, Any]]:
        return map_tasks(
            partial(_call, method, args, params),
            list(zip(estimators, curves.state_labels, split_states(curves), strict=True)),
            n_jobs=self.n_jobs,
            portable=True,
            verbose=self.verbose,
            description="States",
        )

    def _join(self, results: list[Any], X: CurvesLike) -> Any:
        first = results[0]
        if not isinstance(first, FDataGrid):
            table = self._wrap_table(np.column_stack(results), X)
            return attach_alignment(table, attached_alignment(first))
        names: list[str] = []
        for state, result in zip(self.states_, results, strict=True):
            if not np.array_equal(result.grid_points[0], first.grid_points[0]):
                raise ValueError(
                    f"The curves of {self.states_[0]!r} and {state!r} came back on different "
                    "grids: give the estimator a fixed step and duration."
                )
            names += _prefixed(state, [name or state for name in result.coordinate_names])
        values = np.concatenate([result.data_matrix for result in results], axis=2)
        if smoother := _final_smoother(self.estimators_[0]):
            smoother._restore_sums(unwrap_any(X).values, values)
        states = self._fitted.states if names == self.states_ else names
        noted = note_warps_of_states([unwrap_any(result) for result in results])
        return noted.like(values, states=tuple(states)).to_grid()

    def _names_out(self, names_in: list[str] | None) -> Sequence[str]:
        if names_in is not None:
            return list(self.estimators_[0].get_feature_names_out(names_in))
        return [
            name
            for state, estimator in zip(self.states_, self.estimators_, strict=True)
            for name in _prefixed(state, estimator.get_feature_names_out())
        ]


def _final_smoother(estimator: BaseEstimator) -> Any:
    """Return the smoother that `estimator` is, or ends with after only stretching; else None."""
    *earlier, last = steps_of(estimator) or [None]
    only_stretches = all(isinstance(step, NightStretcher) for step in earlier)
    return last if only_stretches and hasattr(last, "_restore_sums") else None


def split_states(curves: Curves) -> list[Any]:
    """Wrap each state as the input of its clone."""
    if not curves.is_grid:
        return [curves.wrap()]
    return [
        curves.like(curves.values[:, :, c : c + 1], states=(state,)).to_grid()
        for c, state in enumerate(curves.state_labels)
    ]


def _call(
    method: str,
    args: tuple[object, ...],
    params: dict[str, Any],
    job: tuple[BaseEstimator, str, Any],
) -> tuple[BaseEstimator, Any]:
    """Call a method, and return the estimator too, since another process fits only a copy."""
    estimator, state, X = job
    try:
        return estimator, getattr(estimator, method)(X, *args, **params)
    except ValueError as error:
        error.add_note(f"This happened for the state {state!r}.")
        raise


def _prefixed(state: str, names: Sequence[str]) -> list[str]:
    """Put the state before each name that does not yet begin with it."""
    return [name if f"{name}_".startswith(f"{state}_") else f"{state}_{name}" for name in names]
