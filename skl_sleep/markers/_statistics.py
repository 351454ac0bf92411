"""The classic report of a scored night."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.columns import row_index
from .._core.estimator import GridTransformer
from .._labels.names import night_names
from .._nights import Hypnogram, Recording
from .._nights.span import check_nights, warn_of_long_nights
from ._night_statistics import COLUMNS, night_statistics


def sleep_statistics(
    nights: Recording | Hypnogram | Iterable[Recording | Hypnogram],
) -> pd.DataFrame:
    """Compute the usual sleep statistics of scored nights.

    A night runs from lights-off to lights-on. Without such a mark, it begins or ends where its
    scoring does. Durations are in minutes.

    =======================  ===================================================================
    ``TIB``                  Time in bed: the whole night, unscored time included.
    ``SPT``                  Sleep period: from the first epoch of sleep to the end of the last.
    ``TST``                  Total sleep time.
    ``WASO``                 Wake within the sleep period. The AASM adds the wake after it.
    ``SE``, ``SME``          Sleep efficiency: ``TST`` as a percentage of ``TIB``, and of ``SPT``.
    ``SOL``                  From lights-off to the first epoch of any sleep.
    ``SOL_5min``             From lights-off to the first five minutes of unbroken sleep.
    ``N1_latency``, ...      From the first epoch of sleep to the first of N1, N2, N3 or REM.
    ``W``, ``N1``, ...       Time in each stage, and ``unscored``.
    ``%N1``, ...             Time in each sleep stage, as a percentage of ``TST``.
    ``awakenings``           Stretches of wake within the sleep period.
    ``SFI``                  Changes from sleep to wake, the last one too, per hour of sleep.
    ``stage_changes``        Changes of stage. Here and above, unscored epochs are skipped.
    ``REM_periods``          Stretches of REM, joined where under 15 minutes lie between them.
    =======================  ===================================================================

    Parameters
    ----------
    nights : Recording, Hypnogram or list of them
        Scored nights.

    Returns
    -------
    table : DataFrame of shape (n_nights, 26)
        A row per night, indexed by its name. If a program scored any of the nights, one more
        column, ``model_labelled``, says which.

    Notes
    -----
    What cannot be known is NaN:

    - The latency of a stage that never occurs, and whatever is measured from, within or per sleep
      in a night without any.
    - ``TIB``, ``SE`` and ``W`` of a recording of over 12 h that lacks a mark of the lights, and
      ``SOL`` and ``SOL_5min`` if it lacks lights-off and over 12 h of it are scored. Also whatever
      depends on sleep that may be a nap or a part of that night.
    - A latency that follows more than 5 unscored minutes, and a total or count that unscored time
      could change by more than both 5 minutes and 5% of the night. Unscored time beyond an end
      without a mark counts here if the scoring begins or ends in sleep.
    - In a model-labelled night, the latencies of the stages, ``SOL_5min`` and the four counts.
      Its sleep period runs from the first to the last sleep that lasts five minutes.

    Examples
    --------
    >>> night = Hypnogram(["W", "W", "N1", "N2", "W", "N2", "REM", "W"])
    >>> sleep_statistics(night)[["TST", "SE", "SOL", "WASO", "REM_latency", "N3_latency"]]
             TST    SE  SOL  WASO  REM_latency  N3_latency
    night
    night-1  2.0  50.0  1.0   0.5          2.0         NaN
    """
    recordings = check_nights(nights)
    names = night_names(recordings)
    warn_of_long_nights(recordings, names)
    rows = [night_statistics(night, name) for night, name in zip(recordings, names, strict=True)]
    table = pd.DataFrame(rows, index=pd.Index(names, name="night"), columns=COLUMNS)
    by_model = [bool(night.hypnogram and night.hypnogram.model_labelled) for night in recordings]
    return table.assign(model_labelled=by_model) if any(by_model) else table


class SleepStatistics(GridTransformer):
    """Compute :func:`sleep_statistics` as a pipeline step. Nothing is learned in ``fit``.

    What a night cannot tell is NaN, so most models need an imputer next.

    Parameters
    ----------
    columns : str or list of str, optional
        The statistics to keep, in this order. By default all.

    Examples
    --------
    >>> night = Hypnogram(["W", "W", "N1", "N2", "W", "N2", "REM", "W"])
    >>> SleepStatistics(["TST", "SE"]).fit_transform([night])
    array([[ 2., 50.]])
    """

    _requires_fit = False
    _takes_arrays = False

    def __init__(self, columns: str | Sequence[str] | None = None) -> None:
        self.columns = columns

    def fit(self, X: Sequence[Recording | Hypnogram], y: object = None) -> Self:
        """Check the arguments, and that `X` holds nights.

        Parameters
        ----------
        X : list of Recording or Hypnogram
        y : ignored

        Returns
        -------
        self : SleepStatistics
        """
        self._names_out(None)
        check_nights(X)
        return self

    def transform(self, X: Sequence[Recording | Hypnogram]) -> Any:
        """Compute the statistics.

        Parameters
        ----------
        X : list of Recording or Hypnogram
            Scored nights.

        Returns
        -------
        statistics : ndarray of shape (n_nights, n_columns)
            ``get_feature_names_out`` names the columns, as does pandas output.
        """
        report = sleep_statistics(X)[self._names_out(None)]
        return self._wrap_table(report.to_numpy(np.float64), report if row_index(X) is None else X)

    def _names_out(self, names_in: list[str] | None) -> list[str]:
        wanted = list(COLUMNS) if self.columns is None else np.atleast_1d(self.columns).tolist()
        if not wanted or len(set(wanted) & set(COLUMNS)) < len(wanted):
            raise ValueError(
                f"columns must be different ones of {', '.join(COLUMNS)}; got {self.columns!r}."
            )
        return wanted
