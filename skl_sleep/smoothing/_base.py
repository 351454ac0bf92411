"""What the smoothers share: binning, probabilities, and the held-out score."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfda import FDataGrid
from sklearn.utils.validation import check_is_fitted

from .._compute.parallel import blocks, imap_tasks
from .._core.aligned import refuse_newly_aligned
from .._core.estimator import GridTransformer
from .._core.observed import note_observed, observed_shares, squeeze_factor
from .._core.unwrap import (
    Curves,
    CurvesLike,
    check_has_times,
    check_states,
    check_time_unit,
    unwrap,
)
from .._labels.per_night import is_one_person, people_of
from .._utils.checks import check_flag
from .._utils.types import Bools, Floats
from ._bins import (
    bin_nights,
    check_output_fits,
    choose_bins,
    refuse_predicted_nights,
    usual_length,
    warn_of_cut_time,
)
from ._probabilities import are_probabilities, as_shares, check_sums, sums_to_one
from ._state_model import held_out_masks

_NIGHTS_PER_TASK = 16
_STORED_SUM_SLACK = 0.02  # by which the mean curves of all the states may miss 1, on average


class Smoother(GridTransformer, ABC):
    """A transformer from incomplete nights to complete curves, one coordinate at a time.

    Subclasses start ``fit`` with ``_fit_bins``, end it with ``_set_mean``, and define
    ``_smooth_state``.
    """

    _allows_nan = True
    _learned: tuple[str, ...] = (
        "mean_",
        "_means",
        "_bins",
        "_input",
        "_are_probabilities",
        "_sums_to_one",
        "_usual_length",
    )

    step: float | str
    duration: float | str
    sum_to_one: bool
    n_jobs: int | None
    verbose: int
    mean_: FDataGrid

    def transform(self, X: CurvesLike) -> Any:
        """Smooth nights, fill their holes and bring them to the fitted grid.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            Curves with NaN where not observed. A grid may have any length and spacing.

        Returns
        -------
        smooth : FDataGrid or ndarray of shape (n_nights, n_bins)
            Complete curves, in float64. A coordinate stays in [0, 1] if it lay there in the
            training nights and in this night. If a night's states sum to 1, so do its smoothed
            states. With ``output="scores"``, ``FPCASmoother`` gives a table of shape
            (n_nights, sum(n_components)).

        Raises
        ------
        ValueError
            Naming the nights of which over half would be predicted, such as naps.
            :func:`~skl_sleep.curves.drop_short_nights` leaves them out.

        Warns
        -----
        InventedTimeWarning
            Naming the nights of which ``duration="auto"`` cuts away over half.
        """
        curves = self._unwrap_new(X)
        self._refuse_naps(curves)
        if self.duration == "auto":
            warn_of_cut_time(curves, self._bins)
        return self._transform(curves, X)

    def fit_transform(self, X: CurvesLike, y: object = None) -> Any:
        """Do :meth:`fit` and :meth:`transform`, giving each warning once."""
        return self._transform(self.fit(X, y)._unwrap_new(X), X)

    def score(
        self, X: CurvesLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Measure how well stretches of each night are predicted from the rest of that night.

        Each stretch is a fiftieth of the training nights' median length, and a fifth of them are
        hidden at a time. Time outside the fitted interval is predicted by each state's mean, so
        all settings are judged on the same points.

        This tells how much of a night a setting loses. Real nights lose least with the finest
        `step`, the most `n_components` or `n_basis`, and a long `duration`, whose invented ends
        no score can check. So choose those four by a search against an outcome.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            Curves with NaN where not observed.
        y : ignored
        sample_weight : array-like of shape (n_nights,), optional
            Weight of each night.

        Returns
        -------
        score : float
            Minus the mean squared error at the observed points of `X`, which are not binned.
        """
        curves = self._unwrap_new(X)
        refuse_newly_aligned(curves.record, self._fitted.record, self)
        self._refuse_naps(curves)
        edges = self._bins.edges(curves.grid)
        inside, level = slice(edges[0], edges[-1]), self.mean_.data_matrix.mean(axis=1)
        # An estimator pickled by version 0.1 has no usual length, and scores only its interval.
        length = self._usual_length
        scored = slice(None) if length else inside
        span = math.ceil(length / self._bins.step - 0.01) if length else None
        masks = held_out_masks(self._bins.n_points, span)

        def held_out_errors(binned: Floats, nights: slice) -> Floats:
            predicted = np.empty((*binned.shape[1:], len(binned)))
            for hidden in masks:
                predicted[:, hidden] = self._smooth(np.where(hidden, np.nan, binned))[:, hidden]
            observed = curves.values[nights]
            residuals = observed - level
            residuals[:, inside] = observed[:, inside] - predicted.repeat(np.diff(edges), axis=1)
            return np.nanmean(residuals[:, scored] ** 2, (1, 2))

        errors = np.empty(len(curves))
        self._fill(errors, curves, held_out_errors)
        return -float(np.average(errors, weights=sample_weight))  # type: ignore[arg-type]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._complete_stored()

    def _check_loaded(self) -> None:
        self._complete_stored()

    def _complete_stored(self) -> None:
        """Correct a smoother from version 0.1 or 0.2, which did not note if its states sum to 1."""
        if hasattr(self, "mean_") and not hasattr(self, "_sums_to_one"):
            means = self.mean_.data_matrix[0].T
            is_whole = len(means) > 1 and abs(means.sum(axis=0).mean() - 1) < _STORED_SUM_SLACK
            self._sums_to_one = bool(is_whole and self._are_probabilities.all())
            self._set_mean(means)

    @abstractmethod
    def _smooth_state(self, state: int, curves: Floats) -> Floats:
        """Smooth one coordinate's binned curves, of shape (nights, bins)."""

    def _transform(self, curves: Curves, X: CurvesLike) -> Any:
        check_output_fits(curves, self._bins)
        values = np.empty((len(curves), *self._fitted.values.shape[1:]))
        self._fill(values, curves, lambda binned, _: self._smooth(binned))
        return self._wrap_curves(note_observed(curves).like(values, grid=self._fitted.grid), X)

    def _fit_bins(self, X: CurvesLike) -> Floats:
        """Choose the grid, and return the training nights on it, as (coordinates, nights, bins)."""
        curves = unwrap(X, self, allow_nan=True, allow_uneven=True, keep_float32=True)
        self._bins = choose_bins(curves, self.step, self.duration)
        self._refuse_naps(curves, is_automatic=self.duration == "auto")
        self._input, self._usual_length = curves.empty(), usual_length(curves)
        self._has_mean_of_one_person = is_one_person(people_of(curves))
        check_output_fits(curves, self._bins)
        binned = np.empty((len(curves.states), len(curves), self._bins.n_points))
        self._fill(binned.swapaxes(0, 1), curves, lambda part, _: part.swapaxes(0, 1), "Binning")
        if check_flag("sum_to_one", self.sum_to_one):
            check_sums(binned, curves)
        if self.duration == "auto":
            warn_of_cut_time(curves, self._bins)
        self._are_probabilities = np.array([are_probabilities(state).all() for state in binned])
        self._sums_to_one = bool(sums_to_one(binned).all())
        self._fitted = curves.like(binned.transpose(1, 2, 0), grid=self._bins.grid).empty()
        return binned

    def _refuse_naps(self, curves: Curves, *, is_automatic: bool = False) -> None:
        """Refuse nights that would be mostly predicted, but not whole nights with few cycles."""
        if curves.record.periods:
            own_seconds = [
                curves.step * observed_shares(curves, night).sum() * squeeze_factor(curves, night)
                for night in range(len(curves))
            ]
            curves = curves.take(np.flatnonzero(np.less(own_seconds, self._bins.duration / 2)))
        if len(curves):
            refuse_predicted_nights(curves, self._bins, is_automatic=is_automatic)

    def _set_mean(self, means: Floats) -> None:
        """Keep the mean curves, given as (coordinates, bins)."""
        self._means = np.where(self._are_probabilities[:, None], means.clip(0, 1), means)
        is_whole = self._sums_to_one or self.sum_to_one
        shown = self._make_whole(self._means) if is_whole else self._means
        self.mean_ = self._fitted.like(shown.T[None]).to_grid()

    def _unwrap_new(self, X: CurvesLike) -> Curves:
        check_is_fitted(self)
        curves = unwrap(X, self, reset=False, allow_nan=True, allow_uneven=True, keep_float32=True)
        check_states(curves, self._fitted)
        check_has_times(curves, self._fitted)
        check_time_unit(curves, self._input)
        return curves

    def _fill(
        self,
        out: Floats,
        curves: Curves,
        compute: Callable[[Floats, slice], Floats],
        description: str = "Smoothing",
    ) -> None:
        """Bin a few nights at a time, and put what is computed from them in their rows of `out`."""
        tasks = blocks(len(curves), _NIGHTS_PER_TASK)
        results = imap_tasks(
            lambda nights: compute(bin_nights(curves, self._bins, nights), nights),
            tasks,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            description=description,
        )
        for nights, result in zip(tasks, results, strict=True):
            out[nights] = result

    def _smooth(self, binned: Floats) -> Floats:
        """Turn binned nights, as (coordinates, nights, bins), into (nights, bins, coordinates)."""
        smooth = np.array([self._smooth_state(*pair) for pair in enumerate(binned)])
        return self._constrain(smooth, are_probabilities(binned), sums_to_one(binned))

    def _constrain(self, smooth: Floats, may_clip: Bools, is_whole: Bools) -> Floats:
        """Make probabilities of (coordinates, nights, bins), as (nights, bins, coordinates).

        `is_whole` marks the nights whose states must sum to 1.
        """
        bounded = self._are_probabilities[:, None] & may_clip
        smooth[bounded] = smooth[bounded].clip(0, 1)
        is_whole = is_whole | self.sum_to_one
        smooth[:, is_whole] = self._make_whole(smooth[:, is_whole])
        return smooth.transpose(1, 2, 0)

    def _make_whole(self, smooth: Floats) -> Floats:
        """Bring smoothed states, along the first axis, to a sum of 1."""
        return as_shares(smooth)

    def _restore_sums(self, raw: Floats, smooth: Floats) -> None:
        """Bring states that ``PerState`` smoothed apart back to a sum of 1, where `raw` has it.

        Both arrays have the shape (nights, times, states), and `smooth` is changed in place.
        """
        for before, after in zip(raw, smooth, strict=True):
            if sums_to_one(before.T[:, None]).item():
                after[:] = self._make_whole(after.T).T

    def _names_out(self, names_in: list[str] | None) -> list[str]:
        if names_in is None:
            return self._fitted.state_labels
        n_points = self._bins.n_points
        return names_in if len(names_in) == n_points else [f"x{i}" for i in range(n_points)]
