"""The estimator that splits curves into what belongs to the subject and what to the night."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skfda import FDataGrid
from sklearn.utils.validation import check_is_fitted

from .._compute.parallel import one_blas_thread
from .._core.aligned import refuse_newly_aligned
from .._core.estimator import GridTransformer, night_index
from .._core.unwrap import Curves, CurvesLike, unwrap
from .._labels.names import label_text
from .._labels.per_night import has_group_of_one_person, people_of, sleeper_codes
from .._utils.arrays import trapezoid_weights
from .._utils.checks import check_flag, check_memory
from .._utils.messages import warn
from .._utils.types import Floats
from ..exceptions import FitWarning
from ..registration._subjects import is_aligned_within_subjects
from ..smoothing._state_model import check_n_components, held_out_masks
from ._decompose import decompose, find_subspace
from ._design import Design, Groups, choose_visits, read_subjects, read_visits
from ._moments import (
    cross_products,
    intraclass_correlation,
    level_moments,
    level_variances,
    overall_mean,
    remove_fixed_effects,
)
from ._scores import make_predictor, predict, predict_pooled


class ComponentScores(NamedTuple):
    """Between scores with a row per subject, and within scores with a row per night."""

    between: pd.DataFrame
    within: pd.DataFrame


class MultilevelFPCA(GridTransformer):
    """Principal components of the differences between subjects, and between a subject's nights.

    A night is the mean curve, plus the visit's effect, plus a deviation of the subject, plus one
    of the night, plus noise. Several coordinates are treated jointly.

    Parameters
    ----------
    n_components : int, float or a pair of them, default=0.9
        Components per level, between and within: a count, or a share of the level's variance.
        Those without a positive variance are dropped, but a level always keeps one. ``score``
        favours more, so search against an outcome.
    design : {"auto", "ordered", "unordered"}, default="auto"
        Ordered visits, such as a first and a second night, each have an effect of their own.
        "auto" is ordered when every night has a visit, and most share it with another night.
    exact_single_nights : bool, default=False
        Take a subject's only night to be the subject's profile, with no deviation of its own, as
        Rošťáková (2018) does. By default it varies like any other night.

    Attributes
    ----------
    mean_ : FDataGrid of shape (1, n_points, n_coordinates)
        Mean of the nights or, in an unordered design, of the subjects.
    visit_effects_ : FDataGrid of shape (n_visits, n_points, n_coordinates), or None
        Each visit's mean less `mean_`, named by the visit. None in an unordered design.
    between_components_, within_components_ : FDataGrid
        Largest first, and orthonormal over the grid within a level.
    between_variance_, within_variance_ : ndarray of shape (n_components,)
        Variance of each component's scores.
    between_variance_ratio_, within_variance_ratio_ : ndarray of shape (n_components,)
        The same, as a share of the level's variance.
    noise_variance_ : ndarray of shape (n_coordinates,)
        Variance of the white noise at one point.
    icc_ : ndarray of shape (n_coordinates,)
        The subjects' share of the variance that is not noise, before anything is dropped, so it
        can be negative. It grows with smoothing. It is 0 for a coordinate that never varies, and
        NaN, with a warning, if there is one subject or no subject with two nights. It is NaN too
        after ``align_within_subjects``, which makes even strangers' nights alike.

    References
    ----------
    C.-Z. Di, C. Crainiceanu, B. Caffo and N. Punjabi (2009), Multilevel functional principal
    component analysis. Z. Rošťáková (2018), dissertation, sections 7.2 and 7.3.

    Examples
    --------
    >>> import numpy as np
    >>> rng, t = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 50)
    >>> subjects = np.repeat(np.arange(200), 2)
    >>> X = rng.normal(size=(200, 1))[subjects] * np.sin(t) + rng.normal(size=(400, 1)) * np.cos(t)
    >>> model = MultilevelFPCA().fit(X, subjects=subjects)
    >>> model.icc_.round(1)
    array([0.5])
    >>> model.transform(X).shape
    (400, 2)
    """

    _learned = (
        "mean_",
        "visit_effects_",
        "between_components_",
        "within_components_",
        "between_variance_",
        "within_variance_",
        "between_variance_ratio_",
        "within_variance_ratio_",
        "noise_variance_",
        "icc_",
        "_predictor",
        "_overlap",
    )

    def __init__(
        self,
        n_components: int | float | tuple[int | float, int | float] = 0.9,
        *,
        design: str = "auto",
        exact_single_nights: bool = False,
    ) -> None:
        self.n_components = n_components
        self.design = design
        self.exact_single_nights = exact_single_nights

    def fit(
        self,
        X: CurvesLike,
        y: object = None,
        subjects: ArrayLike | None = None,
        visits: ArrayLike | None = None,
    ) -> Self:
        """Estimate the fixed effects, and the components of both levels.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            Complete curves on an even grid.
        y : ignored
        subjects, visits : array-like of shape (n_nights,), optional
            Labels of any kind; by default those in the nights' names. A Series indexed by night
            is matched by name. Without subjects, each curve is its own, with a warning.

        Returns
        -------
        self : MultilevelFPCA
        """
        n_components = _per_level(self.n_components)
        curves = unwrap(X, self)
        design = self._training_design(curves, subjects, visits)
        values, weights = curves.values, trapezoid_weights(len(curves.grid), curves.step)
        with one_blas_thread():
            parts = [level_variances(state, weights, design) for state in np.moveaxis(values, 2, 0)]
            between_trace, within_trace, noise = np.transpose(parts)
            subspace = find_subspace(values, weights, design, noise)
            between, within = decompose(subspace, design, n_components, within_trace.sum())
            self._predictor = make_predictor(between, within, weights, noise)
            self._overlap = self._predictor.overlap()
            mean = overall_mean(values, design)

        self._fitted = fitted = curves.empty()
        self.mean_ = fitted.like(mean[None]).to_grid()
        self.visit_effects_ = None
        # The mean plus a visit's effect is the mean of that visit's nights.
        visit_codes = np.zeros(len(curves), int) if design.visits is None else design.visits.codes
        people = people_of(curves, subjects)  # a bootstrap's copies of a person count as one
        self._has_mean_of_one_person = has_group_of_one_person(people, visit_codes)
        if design.visits is not None:
            effects = design.visits.means(values) - mean
            self.visit_effects_ = fitted.like(effects, names=tuple(design.visits.labels)).to_grid()
        self.between_components_, self.within_components_ = (
            fitted.like(part).to_grid()
            for part in np.split(self._predictor.components, [self._predictor.n_between])
        )
        self.between_variance_, self.within_variance_ = between.variances, within.variances
        self.between_variance_ratio_, self.within_variance_ratio_ = between.shares, within.shares
        self.noise_variance_ = noise
        self.icc_ = intraclass_correlation(between_trace, within_trace)
        if not design.has_both_levels or is_aligned_within_subjects(curves):
            self.icc_[:] = np.nan
        return self

    def transform(self, X: CurvesLike) -> Any:
        """Predict each night's scores from that night alone, whatever its subject and visit.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            Complete curves that cover the fitted interval.

        Returns
        -------
        scores : ndarray of shape (n_nights, n_between + n_within)
            Between scores, then within scores. They grow with the square root of the time unit,
            so standardise them before a penalised model.
        """
        values = self._on_fitted_grid(X).values
        with one_blas_thread():
            evidence = self._predictor.evidence(values, self.mean_.data_matrix)
            return self._wrap_table(predict(evidence, self._overlap, self._predictor.sd), X)

    def inverse_transform(self, X: ArrayLike, *, coefficients: bool = False) -> Any:
        """Turn scores into curves: the mean, plus both levels' components times their scores.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_between + n_within)
            Or a single row. Named columns may come in any order.
        coefficients : bool, default=False
            Take the rows as a linear model's coefficients, and give the weight of each moment:
            the prediction is a constant plus the integral of these curves times the night's.

        Returns
        -------
        curves : FDataGrid of shape (n_rows, n_points, n_coordinates)
            An array, if ``fit`` saw one. Without visit effects, and not clipped to [0, 1].
        """
        check_is_fitted(self)
        rows, names = self._unwrap_table(X, self._names_out(None))
        predictor, fitted = self._predictor, self._fitted
        if coefficients:  # scores are not projections, so go back through their prediction
            loadings = predict(rows, self._overlap, predictor.sd)
            values = np.tensordot(loadings, predictor.components, axes=1) * predictor.precision
            values /= trapezoid_weights(len(fitted.grid), fitted.step)[:, None]
        else:
            values = self.mean_.data_matrix + np.tensordot(rows, predictor.components, axes=1)
        return fitted.like(values, names=names).wrap()

    def component_scores(
        self, X: CurvesLike, *, subjects: ArrayLike | None = None, visits: ArrayLike | None = None
    ) -> ComponentScores:
        """Predict the scores of both levels from all the nights of each subject.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            Complete curves that cover the fitted interval, of any subjects.
        subjects, visits : array-like of shape (n_nights,), optional
            As in ``fit``. Visit effects are removed if every night has a visit.

        Returns
        -------
        between : DataFrame of shape (n_subjects, n_between)
            Indexed by subject, in the order in which they first appear.
        within : DataFrame of shape (n_nights, n_within)
            Indexed by the nights' names, in the order of `X`.
        """
        curves = self._on_fitted_grid(X)
        design = Design(_subjects_or_own(curves, subjects), None, self.exact_single_nights)
        predictor = self._predictor
        with one_blas_thread():
            evidence = predictor.evidence(curves.values, self.mean_.data_matrix)
            evidence -= self._visit_evidence(curves, visits)
            between, within = predict_pooled(
                evidence, self._overlap, predictor.sd, predictor.n_between, design
            )
        columns = self._names_out(None)
        return ComponentScores(
            pd.DataFrame(
                between, design.subjects.labels.rename("subject"), columns[: predictor.n_between]
            ),
            pd.DataFrame(within, night_index(X), columns[predictor.n_between :]),
        )

    def subject_profiles(
        self, X: CurvesLike, *, subjects: ArrayLike | None = None, visits: ArrayLike | None = None
    ) -> FDataGrid:
        """Predict each subject's typical night: the mean curve plus the subject's deviation.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            Complete curves that cover the fitted interval, of any subjects.
        subjects, visits : array-like of shape (n_nights,), optional
            As in ``fit``. With cluster labels as the subjects, here and in ``fit``, the result
            is each cluster's profile.

        Returns
        -------
        profiles : FDataGrid of shape (n_subjects, n_points, n_coordinates)
            Named by subject, in the order in which they first appear. Not clipped to [0, 1].
        """
        scores = self.component_scores(X, subjects=subjects, visits=visits).between
        deviations = np.tensordot(scores.to_numpy(), self.between_components_.data_matrix, axes=1)
        names = tuple(map(label_text, scores.index))
        return self._fitted.like(self.mean_.data_matrix + deviations, names=names).to_grid()

    def covariances(
        self, X: CurvesLike, *, subjects: ArrayLike | None = None, visits: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Estimate both levels' covariances from `X`, before anything is dropped.

        This is for small problems: ``fit`` never builds these matrices, and is not needed first.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            Complete curves on an even grid.
        subjects, visits : array-like of shape (n_nights,), optional
            As in ``fit``.

        Returns
        -------
        between, within : ndarray of shape (n_coordinates * n_points, n_coordinates * n_points)
            One coordinate's points after another's. The noise is on the diagonal of `within`.
        """
        curves = unwrap(X)
        design = self._training_design(curves, subjects, visits)
        size = curves.values[0].size
        check_memory(32 * size**2, f"A covariance of {size} values", "Pick fewer states or points.")
        rows = curves.values.transpose(0, 2, 1).reshape(len(curves), size)
        return level_moments(remove_fixed_effects(rows, design), design, cross_products)

    def score(
        self, X: CurvesLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Measure how well stretches of each night are predicted from the rest of that night.

        Each stretch is a fiftieth of the interval, and a fifth of them are hidden at a time.
        This rules out too few components, but seldom too many: choose `n_components` by a search
        against an outcome. It reads no subject or visit, so `design` and `exact_single_nights`
        must follow from the study. It refuses to end a pipeline that aligns the nights: see
        :func:`~skl_sleep.model_selection.held_out_score`.

        Parameters
        ----------
        X : FDataGrid or array-like of shape (n_nights, n_points)
            Complete curves that cover the fitted interval.
        y : ignored
        sample_weight : array-like of shape (n_nights,), optional
            Weight of each night.

        Returns
        -------
        score : float
            Minus the mean squared error.
        """
        curves = self._on_fitted_grid(X)
        refuse_newly_aligned(curves.record, self._fitted.record, self)
        values, mean = curves.values, self.mean_.data_matrix
        errors = np.zeros(len(values))
        for hidden in held_out_masks(values.shape[1]):
            rest = replace(self._predictor, precision=self._predictor.precision * ~hidden[:, None])
            scores = predict(rest.evidence(values, mean), rest.overlap(), rest.sd)
            predicted = mean[:, hidden] + np.tensordot(scores, rest.components[:, hidden], axes=1)
            errors += ((predicted - values[:, hidden]) ** 2).sum(axis=(1, 2))
        return -float(np.average(errors, weights=sample_weight)) / mean.size  # type: ignore[arg-type]

    def _training_design(
        self, curves: Curves, subjects: ArrayLike | None, visits: ArrayLike | None
    ) -> Design:
        exact = check_flag("exact_single_nights", self.exact_single_nights)
        if len(curves) < 2:
            raise ValueError("X must have at least two nights, got 1 sample.")
        ordered = choose_visits(curves, visits, self.design)
        people = _subjects_or_own(curves, subjects, quiet=True).codes
        design = Design(Groups.of(sleeper_codes(curves, people)), ordered, exact)
        if len(design.subjects) == 1:
            _warn(
                "All nights are of one subject, so all variance counts as within and icc_ is NaN."
            )
        elif not design.has_both_levels:
            _warn(
                "Each curve is its own subject, so all variance counts as between and icc_ is "
                "NaN. If subjects have several nights, give subjects or name the nights."
            )
        return design

    def _visit_evidence(self, curves: Curves, visits: ArrayLike | None) -> Floats | float:
        """Find the part of each night's evidence that is due to its visit."""
        effects = self.visit_effects_
        groups = None if effects is None else read_visits(curves, visits, "auto")
        if effects is None or groups is None:
            return 0.0
        rows = pd.Index(effects.sample_names).get_indexer(groups.labels)
        if (rows < 0).any():
            raise ValueError(
                f"visits must be among the fitted ones, {list(effects.sample_names)}; got "
                f"{groups.labels[rows.argmin()]!r}."
            )
        return self._predictor.evidence(effects.data_matrix, np.zeros(1))[rows[groups.codes]]

    def _names_out(self, names_in: list[str] | None) -> list[str]:
        levels = {"between": self.between_variance_, "within": self.within_variance_}
        return [f"{level}_{k + 1}" for level, kept in levels.items() for k in range(len(kept))]


def _per_level(n_components: object) -> tuple[int | float, int | float]:
    if isinstance(n_components, tuple | list) and len(n_components) == 2:
        return check_n_components(n_components[0]), check_n_components(n_components[1])
    return check_n_components(n_components), check_n_components(n_components)


def _subjects_or_own(curves: Curves, subjects: ArrayLike | None, *, quiet: bool = False) -> Groups:
    groups = read_subjects(curves, subjects)
    if groups is None and not quiet:
        _warn("Each curve is its own subject. To pool nights, give subjects or name the nights.")
    return Groups.of(np.arange(len(curves))) if groups is None else groups


def _warn(message: str) -> None:
    warn(message, FitWarning)
