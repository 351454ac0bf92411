"""The means of features or curves in each stage, or in each NREM and REM period."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from skfda import FDataGrid
from sklearn.utils.validation import check_is_fitted

from .._core.estimator import GridTransformer
from .._core.observed import cell_edges, observed_shares
from .._core.unwrap import Curves, check_states, pick_states, unwrap
from .._labels.per_night import name_index
from .._nights.cycles import name_periods, night_periods, with_scorings
from .._stages import SPINDLE_COORDINATE, STAGE_COORDINATE, codes_of
from .._utils.checks import check_choice, check_integer
from .._utils.types import Floats, Ints
from ..exceptions import InputError
from ..features._stage_curves import check_stages
from ._cycles import stage_set
from ._markers import MINUTE


class StageMeans(GridTransformer):
    """Average each coordinate of features or curves in each stage, or in each period.

    The columns are named as in ``delta_N2``, or by period ``delta_NREM1``, ``delta_REM1`` and so
    on. Features that hold spindles also give ``spindle_density_N2`` and so on, in spindles per
    minute. Band powers are logs, so the exponential of their mean is the geometric mean power.

    Only observed time counts, and a stage or a period without any is NaN. The stages are those of
    the hypnogram behind the curves, as in `CycleRegistration`.

    Parameters
    ----------
    by : {"stage", "period"}, default="stage"
        Whether to average in each stage, or in each period of :func:`sleep_cycles`.
    stages : str or list of str, optional
        Use only the time in these stages. By default all time is used, so a period's mean includes
        the wake within it. For slow-wave activity, it is usual to take ``["N2", "N3"]``.
    n_cycles : int, default=4
        With ``by="period"``, the most cycles to give.

    Attributes
    ----------
    parts_ : list of str
        The stages or the periods that have columns. A period has none if no training night spent
        time in it.

    Examples
    --------
    >>> from skl_sleep.features import stack_nights
    >>> X = stack_nights([[[1], [4], [6]]], 30, [["W", "N2", "N2"]], feature_names=["delta"])
    >>> StageMeans(stages=["W", "N2", "N3"]).set_output(transform="pandas").fit_transform(X)
             delta_W  delta_N2  delta_N3
    night
    night-1      1.0       5.0       NaN
    """

    _allows_nan = True
    _takes_arrays = False
    _learned = ("parts_", "_stage_set")

    def __init__(
        self, by: str = "stage", *, stages: str | Sequence[str] | None = None, n_cycles: int = 4
    ) -> None:
        self.by = by
        self.stages = stages
        self.n_cycles = n_cycles

    def fit(self, X: FDataGrid, y: object = None) -> Self:
        """Note the coordinates, and the stages or periods. Nothing is learned from the values.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_times, n_coordinates)
            Features or curves with a hypnogram behind them, in the nights' own time.
        y : ignored

        Returns
        -------
        self : StageMeans
        """
        check_choice("by", self.by, ("stage", "period"))
        n_periods = 2 * check_integer("n_cycles", self.n_cycles)
        curves = _read(X)
        self._fitted, self._stage_set = curves.empty(), stage_set(name_index(curves), curves.facts)
        stages = self._chosen_stages()
        if self.by == "stage":
            self.parts_ = stages
            return self
        most = max(len(night_periods(curves, night)) - 1 for night in range(len(curves)))
        if most < 1:
            raise InputError("No night of X has a NREM period, which takes 15 minutes of sleep.")
        periods = name_periods(min(most, n_periods))
        # Stray epochs of N2 in a REM period, or of REM in a NREM period, get no column.
        kinds = {"REM" if stage == "REM" else "NREM" for stage in stages if stage != "W"}
        self.parts_ = [f"{kind}{cycle}" for cycle, kind in periods if kind in kinds or not kinds]
        return self

    def transform(self, X: FDataGrid) -> Any:
        """Compute the means.

        Parameters
        ----------
        X : FDataGrid of shape (n_nights, n_times, n_coordinates)
            The coordinates seen in ``fit``, on a grid of any length and step.

        Returns
        -------
        means : ndarray of shape (n_nights, n_coordinates * n_parts)
            ``get_feature_names_out`` names the columns, as does pandas output.
        """
        check_is_fitted(self)
        curves = _read(X)
        check_states(curves, self._fitted)
        stage_set(name_index(curves), curves.facts, self._stage_set)  # refuses another set
        rows = [
            _part_means(curves, night, self._parts(curves, night), len(self.parts_)).ravel()
            for night in range(len(curves))
        ]
        return self._wrap_table(np.array(rows), X)

    def _chosen_stages(self) -> list[str]:
        try:
            return check_stages(self.stages, self._stage_set)
        except ValueError:
            raise InputError(
                f"stages must be different ones of the nights' stages, {', '.join(self._stage_set)}"
                f"; got {self.stages!r}.",
                argument="stages",
            ) from None

    def _parts(self, curves: Curves, night: int) -> Ints:
        """Give each point the position in ``parts_`` of what lies at its middle, or else -1."""
        if (scoring := curves.facts[night].scoring) is None:
            return np.full(len(curves.grid), -1)
        middles = curves.grid + curves.step / 2
        is_chosen = scoring.codes_at(middles)[:, None] == codes_of(self._chosen_stages())
        if self.by == "stage":
            return np.where(is_chosen.any(axis=1), is_chosen.argmax(axis=1), -1)
        edges = night_periods(curves, night)
        names = [f"{kind}{cycle}" for cycle, kind in name_periods(len(edges) - 1)]
        positions = [self.parts_.index(name) if name in self.parts_ else -1 for name in names]
        parts = np.array([-1, *positions, -1])[np.searchsorted(edges, middles, side="right")]
        return parts if self.stages is None else np.where(is_chosen.any(axis=1), parts, -1)

    def _names_out(self, names_in: list[str] | None) -> list[str]:
        labels = self._fitted.state_labels
        measures = ("spindle_density" if name == SPINDLE_COORDINATE else name for name in labels)
        return [f"{measure}_{part}" for measure in measures for part in self.parts_]


def _read(X: FDataGrid) -> Curves:
    """Unwrap curves with their hypnograms, and without the coordinate ``stage``."""
    curves = unwrap(X, allow_nan=True, allow_scoring=True, keep_float32=True)
    if steps := curves.record.warping:
        raise InputError(
            f"The curves were warped by {', '.join(steps)}, so they no longer line up with their "
            "hypnograms.",
            advice="Take the means of the curves before that step.",
        )
    curves = with_scorings(curves)
    if STAGE_COORDINATE not in curves.states:
        return curves
    return pick_states(
        curves, [c for c, name in enumerate(curves.states) if name != STAGE_COORDINATE]
    )


def _part_means(curves: Curves, night: int, parts: Ints, n_parts: int) -> Floats:
    """Average a night's points in each part, as (coordinates, parts)."""
    values = curves.values[night].astype(np.float64)
    if SPINDLE_COORDINATE in curves.states:
        column, packed = curves.states.index(SPINDLE_COORDINATE), curves.facts[night].spindles
        counts = np.histogram(np.frombuffer(packed or b""), cell_edges(curves))[0]
        is_known = ~np.isnan(values[:, column]) & (packed is not None)
        values[:, column] = np.where(is_known, counts * MINUTE / curves.step, np.nan)
    weights = (parts == np.arange(n_parts)[:, None]) * 1.0
    if curves.facts[night].observed is not None:  # a smoother has filled in the rest
        weights *= observed_shares(curves, night)
    totals = weights @ ~np.isnan(values)
    return (weights @ np.nan_to_num(values) / np.where(totals > 0, totals, np.nan)).T
