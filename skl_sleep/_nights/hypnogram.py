"""A night's sleep stages, epoch by epoch."""

import copy
import datetime as dt
import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._core.record import Bounds
from .._stages import (
    EPOCH,
    MODEL_LABELLED,
    STAGE_NAMES,
    STAGE_SETS,
    STAGES,
    codes_of,
    fitting_sets,
    merged_codes,
    shared_set,
    stage_codes,
)
from .._tables.frames import PathLike
from .._utils.checks import check_flag, check_number, import_optional
from .._utils.messages import warn
from .._utils.types import Floats, Ints
from .._utils.writing import write_atomically
from ..exceptions import DataQualityWarning, InputError
from .clock import ANONYMOUS, DAY, MAX_SECONDS, Clock

Lights: TypeAlias = tuple[float | None, float | None]
Marks: TypeAlias = tuple[tuple[float, float], ...]  # onsets and durations

MAX_EPOCHS = 1_000_000
UNSCORED_LABEL = "Unscored"  # in the scoring that is written
# The stage that each byte of a hypnogram stands for. Pickles fix the first six.
_STAGE_OF_BYTE = (*STAGES, None, *STAGE_NAMES[len(STAGES) :])
_CODE_OF_BYTE = stage_codes(_STAGE_OF_BYTE)


@dataclass(frozen=True, init=False, repr=False)
class Hypnogram:
    """The stages of one night, in epochs of equal length. Immutable.

    Parameters
    ----------
    stages : iterable of str or None
        One name per epoch, and None or ``"?"`` when unscored. The names come from one of four
        sets: ``W``, ``N1``, ``N2``, ``N3`` and ``REM``; ``W``, ``LIGHT``, ``DEEP`` and ``REM``;
        ``W``, ``NREM`` and ``REM``; or ``W`` and ``SLEEP``. The other names that files use, such
        as ``Wake``, ``S4`` or ``NREM2``, are accepted too. For integer codes, see
        :func:`read_hypnogram`.
    epoch : float, default=30.0
        Length of an epoch, in seconds.
    start : float, default=0.0
        Seconds into the recording at which the first epoch begins.
    model_labelled : bool, default=False
        Whether a program made the scoring. Measures that one misread epoch can move are then made
        robust, or are NaN: see :func:`~skl_sleep.markers.sleep_statistics`.

    Examples
    --------
    >>> hypnogram = Hypnogram(["Wake", "S1", "?", "S4"], epoch=20, start=10)
    >>> hypnogram.stages, hypnogram.duration
    (('W', 'N1', None, 'N3'), 80.0)
    >>> hypnogram.codes_at([0, 10, 75])
    array([nan,  0.,  3.])
    """

    _codes: bytes
    epoch: float
    start: float
    # Pickles hold the fields under these names. The next three are what the scoring's file stated.
    _clock: Clock | None = field(default=None, compare=False)
    _lights: Lights = field(default=(None, None), compare=False)
    _artefacts: Marks = field(default=(), compare=False)
    _aligned: bool = field(default=False, compare=False)  # it has been placed on its signals
    _from_lights_off: bool = field(default=False, compare=False)
    _model_labelled: bool = field(default=False, compare=False)
    _n_stages: int | None = field(default=None, compare=False)  # None if only the stages tell it
    # The last three come from a model. The bounds say what set each end of the night's features.
    _packed_probabilities: bytes | None = field(default=None, compare=False)
    _name: str | None = field(default=None, compare=False)
    _bounds: Bounds = field(default=(None, None), compare=False)

    def __init__(
        self,
        stages: Iterable[object],
        epoch: float = EPOCH,
        start: float = 0.0,
        *,
        model_labelled: bool = False,
    ) -> None:
        if isinstance(stages, str | bytes | Mapping | Set) or not isinstance(stages, Iterable):
            raise ValueError(
                f"stages must be a list with a name for each epoch, got {stages!r:.80}. "
                "To open a file, use read_hypnogram."
            )
        names = list(stages)
        if any(isinstance(name, list | tuple | np.ndarray) for name in names):
            raise ValueError("stages must be a flat list, with a name for each epoch.")
        self._set(stage_codes(names), epoch, start)
        vars(self).update(_model_labelled=check_flag("model_labelled", model_labelled))

    def _set(self, codes: Floats, epoch: float, start: float) -> None:
        epoch, start = check_number("epoch", epoch, above=0), check_number("start", start)
        if not len(codes):
            raise ValueError("stages is empty: a hypnogram needs at least one epoch.")
        if abs(start) + len(codes) * epoch > MAX_SECONDS:
            raise ValueError(
                f"{len(codes):,} epochs of {epoch:g} s from {start:g} s on pass the limit of "
                f"{MAX_SECONDS / DAY:g} days. Check epoch and start, which are in seconds."
            )
        fitting_sets(codes)
        vars(self).update(_codes=_pack(codes), epoch=epoch, start=start)

    @property
    def stages(self) -> tuple[str | None, ...]:
        """The name of each epoch's stage, None when unscored."""
        return tuple(map(_STAGE_OF_BYTE.__getitem__, self._codes))

    @property
    def codes(self) -> Floats:
        """The stages as 0 (W) to 4 (REM), 5 (LIGHT), 6 (DEEP), 7 (NREM), 8 (SLEEP) or NaN."""
        return _CODE_OF_BYTE[np.frombuffer(self._codes, np.uint8)]

    @property
    def n_stages(self) -> int:
        """The size of the night's set of stages, 2 to 5, whether or not all of them occur.

        A night of only wake and REM counts as five stages, but fits a cohort with fewer.
        """
        return possible_sets(self)[0]

    @property
    def stage_set(self) -> tuple[str, ...]:
        """The names of the stages in the night's set, whether or not all of them occur."""
        return STAGE_SETS[self.n_stages]

    @property
    def duration(self) -> float:
        """Seconds from the start of the first epoch to the end of the last."""
        return len(self) * self.epoch

    @property
    def model_labelled(self) -> bool:
        """Whether a program made the scoring, as far as its source says."""
        return self._model_labelled

    @property
    def clock(self) -> Clock | None:
        """The time of day at 0 s, as ``seconds`` since midnight and a ``date``; None if unknown."""
        return self._clock

    @property
    def from_lights_off(self) -> bool:
        """Whether times count from lights-off, as when a model had features but no recording."""
        return self._from_lights_off

    @property
    def night_name(self) -> str | None:
        """The name of the night that a model scored; None for other scoring."""
        return self._name

    @property
    def probabilities(self) -> Floats | None:
        """A program's probabilities, as (epochs, stages of `stage_set`); None if there are none."""
        if self._packed_probabilities is None:
            return None
        return np.frombuffer(self._packed_probabilities).reshape(len(self), -1)

    def merge_stages(self, n_stages: int) -> "Hypnogram":
        """Coarsen the scoring, to compare it with that of a device that tells fewer stages apart.

        Parameters
        ----------
        n_stages : {2, 3, 4, 5}
            With 4, N1 and N2 become ``LIGHT``, and N3 becomes ``DEEP``. With 3, all of these
            become ``NREM``. With 2, all sleep becomes ``SLEEP``. It cannot be more than the night
            has.

        Returns
        -------
        merged : Hypnogram
            With the same times and marks. The probabilities of merged stages are added up.

        Examples
        --------
        >>> Hypnogram(["W", "N1", "N2", "?", "N3", "REM"]).merge_stages(4).stages
        ('W', 'LIGHT', 'LIGHT', None, 'DEEP', 'REM')
        """
        if not isinstance(n_stages, int | np.integer) or n_stages not in STAGE_SETS:
            raise InputError(f"n_stages must be 2 to 5, got {n_stages!r}.", argument="n_stages")
        if n_stages > self.n_stages:
            raise InputError(
                f"A scoring of {', '.join(self.stage_set)} cannot be split into {n_stages} stages.",
                advice=f"Merge the finer scorings instead, with n_stages={self.n_stages}.",
                argument="n_stages",
            )
        packed = None
        if self.probabilities is not None:
            wholes = merged_codes(stage_codes(self.stage_set), n_stages)
            sums = self.probabilities @ (wholes[:, None] == codes_of(STAGE_SETS[n_stages]))
            packed = sums.tobytes()
        codes = merged_codes(self.codes, n_stages)
        return changed_hypnogram(self, codes, _n_stages=int(n_stages), _packed_probabilities=packed)

    def codes_at(self, times: ArrayLike) -> Floats:
        """Look up the stage at given times.

        Parameters
        ----------
        times : array-like
            Seconds into the recording.

        Returns
        -------
        codes : ndarray, shaped like `times`
            As in `codes`; NaN where unscored, or outside the scoring.
        """
        return np.append(self.codes, np.nan)[self.epochs_at(times)]

    def epochs_at(self, times: ArrayLike) -> Ints:
        """Find the epoch that holds each time.

        Parameters
        ----------
        times : array-like
            Seconds into the recording.

        Returns
        -------
        epochs : ndarray of int, shaped like `times`
            Counted from 0; -1 outside the scoring.
        """
        # A time on a boundary belongs to the later epoch, even if rounding has made it smaller.
        epochs = np.floor((np.asarray(times, dtype=np.float64) - self.start) / self.epoch + 1e-9)
        return np.where((epochs >= 0) & (epochs < len(self)), epochs, -1).astype(np.intp)

    def to_bids(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the stages as BIDS events, with a row per epoch.

        The columns are ``onset``, ``duration``, ``trial_type`` and ``epoch``. Lights and artefacts
        that the hypnogram's own file marked are written too. A model's scoring is marked in one
        more column, ``method``. BIDS counts from the first sample, so scoring with clock times is
        refused until it has been read with its signals: write ``night.hypnogram``.

        Parameters
        ----------
        path : str or path-like
            The file, such as ``sub-07_task-sleep_events.tsv``. It is written whole or not at all.
        overwrite : bool, default=False
            Whether to replace a file that exists.
        """
        file = Path(path).expanduser()
        if file.is_file() and not overwrite:
            raise FileExistsError(f"{file} exists, and may hold other events: give overwrite=True.")
        if self._clock and not self._aligned:
            raise InputError(
                f"the onsets count from {self._clock}, but in BIDS they count from the first "
                "sample, whose time is unknown.",
                source=file,
                advice="Read the scoring with its signals and write night.hypnogram, or write "
                "Hypnogram(scoring.stages, scoring.epoch, start) with its start in seconds.",
            )
        header, mark = ("\tmethod", f"\t{MODEL_LABELLED}") if self._model_labelled else ("", "")
        lines = [f"onset\tduration\ttrial_type\tepoch{header}\n"]
        for *times, label, number in _events(self):
            onset, duration = (np.format_float_positional(time, trim="-") for time in times)
            lines.append(f"{onset}\t{duration}\t{label}\t{number or 'n/a'}{mark}\n")
        write_atomically(file, "".join(lines).encode())

    def to_mne(self) -> Any:
        """Make MNE's annotations, with one per epoch. Needs the extra ``mne``.

        Returns
        -------
        annotations : mne.Annotations
            Described by the stage or as ``Unscored``. If the scoring has a clock time, that is
            their `orig_time`, on 1 January 1985 if the date is unknown.
        """
        mne = import_optional("mne", "Hypnogram.to_mne", "mne")
        onsets, durations, labels, _ = zip(*_events(self), strict=True)
        # MNE stores the local time, but labels it as UTC.
        zero = _datetime(self._clock).replace(tzinfo=dt.UTC) if self._clock else None
        mark = {"scorer": MODEL_LABELLED} if self._model_labelled else {}
        extras = [{"epoch_length": self.epoch, **mark} for _ in labels]
        return mne.Annotations(onsets, durations, labels, zero, extras=extras)

    def to_yasa(self) -> Any:
        """Make YASA's hypnogram. Needs the extra ``staging``.

        YASA takes the first epoch to begin with the first sample. So scoring that starts late
        gets unscored epochs before it, which YASA counts as time in bed, and what was scored
        before the first sample is left out. If the start is no whole number of epochs, they are
        split into shorter ones, which places the stages to within half a second.

        Returns
        -------
        hypnogram : yasa.Hypnogram
            With the same set of stages. If the scoring has a clock, its `start` is the clock time
            at 0 s, on 1 January 1985 if the date is unknown.
        """
        yasa = import_optional("yasa", "Hypnogram.to_yasa", "staging")
        # Until scoring with a clock joins its signals, they may well begin before its 0 s.
        zero = min(self.start, 0) if self._clock and not self._aligned else 0
        n_parts = _parts_that_fit(self.epoch, self.start - zero)
        n_before = round((self.start - zero) / self.epoch * n_parts)
        stages = [stage or "UNS" for stage in self.stages for _ in range(n_parts)]
        return yasa.Hypnogram(
            (["UNS"] * n_before + stages[max(-n_before, 0) :]) or ["UNS"],
            n_stages=self.n_stages,
            freq=f"{np.format_float_positional(self.epoch / n_parts, 9, trim='-')}s",
            start=_datetime(self._clock.plus(zero)) if self._clock else None,
            scorer=MODEL_LABELLED if self._model_labelled else None,
        )

    @staticmethod
    def consensus(scorings: Iterable["Hypnogram"]) -> "Hypnogram":
        """Merge several scorings of one night by majority vote.

        A scorer who left an epoch unscored has no vote on it. A tie goes to the stage of the
        scorer who agrees most with the others over the night, and among equals to the first.

        Parameters
        ----------
        scorings : iterable of Hypnogram
            On the same grid of epochs. If they cover different spans, there is a warning.

        Returns
        -------
        consensus : Hypnogram
            It covers all that any scoring covers, and is unscored where all are.

        Examples
        --------
        >>> scorings = [["W", "N1", None], ["W", "N2", None], ["N1", "N2", "REM"]]
        >>> Hypnogram.consensus(map(Hypnogram, scorings)).stages
        ('W', 'N2', 'REM')
        """
        given = list(scorings) if isinstance(scorings, Iterable) else []
        if not given or not all(isinstance(scoring, Hypnogram) for scoring in given):
            raise ValueError("scorings must be a list of one or more Hypnogram objects.")
        stages = shared_set((f"scoring {i}", possible_sets(x)) for i, x in enumerate(given, 1))
        votes, start = _side_by_side(given)
        return changed_hypnogram(
            given[0],
            _majority(votes),
            start=start,
            _from_lights_off=all(scoring._from_lights_off for scoring in given),
            _model_labelled=any(scoring._model_labelled for scoring in given),
            _n_stages=len(stages) if any(scoring._n_stages for scoring in given) else None,
            _packed_probabilities=None,
        )

    def __len__(self) -> int:
        return len(self._codes)

    def __repr__(self) -> str:
        mark = f", {self.n_stages} stages" * (self.stage_set != STAGES)
        mark += f", {MODEL_LABELLED}" * self._model_labelled
        return f"<Hypnogram: {len(self)} epochs of {self.epoch:g} s, from {self.start:g} s{mark}>"


def make_hypnogram(
    codes: Floats,
    epoch: float,
    start: float = 0.0,
    clock: Clock | None = None,
    lights: Lights = (None, None),
    *,
    artefacts: Marks = (),
    from_lights_off: bool = False,
    model_labelled: bool = False,
    probabilities: Floats | None = None,
    name: str | None = None,
    bounds: Bounds = (None, None),
    n_stages: int | None = None,
) -> Hypnogram:
    """Make a hypnogram from stage codes, with the other facts that its file or model gave."""
    packed = None if probabilities is None else np.asarray(probabilities, np.float64).tobytes()
    hypnogram = object.__new__(Hypnogram)
    hypnogram._set(codes, epoch, start)
    vars(hypnogram).update(_clock=clock, _lights=lights, _artefacts=artefacts)
    vars(hypnogram).update(_from_lights_off=from_lights_off, _model_labelled=model_labelled)
    vars(hypnogram).update(_packed_probabilities=packed, _name=name, _bounds=bounds)
    vars(hypnogram).update(_n_stages=n_stages)
    return hypnogram


def changed_hypnogram(hypnogram: Hypnogram, codes: Floats, **fields: Any) -> Hypnogram:
    """Copy a hypnogram, with these stage codes and with some of its other fields changed."""
    changed = copy.copy(hypnogram)
    vars(changed).update(fields)
    changed._set(codes, changed.epoch, changed.start)
    return changed


def possible_sets(hypnogram: Hypnogram) -> list[int]:
    """List the sizes of the sets of stages that a night may have been scored in, finest first."""
    if hypnogram.probabilities is not None:
        return [hypnogram.probabilities.shape[1]]
    return [hypnogram._n_stages] if hypnogram._n_stages else fitting_sets(hypnogram.codes)


def _pack(codes: Floats) -> bytes:
    unscored = _STAGE_OF_BYTE.index(None)
    return np.nan_to_num(codes + (codes >= unscored), nan=unscored).astype(np.uint8).tobytes()


def _side_by_side(scorings: list[Hypnogram]) -> tuple[Floats, float]:
    """Return the codes as (scorers, epochs), and the start of the first epoch."""
    epoch, clock = scorings[0].epoch, scorings[0]._clock
    starts = np.array(
        [one.start + (one._clock.since(clock) if clock and one._clock else 0) for one in scorings]
    )
    places = (starts - starts.min()) / epoch
    if (
        any(one.epoch != epoch for one in scorings)
        or np.abs(places - places.round()).max() > 1e-3
        or np.ptp(starts) > MAX_SECONDS
    ):
        raise ValueError(
            "scorings must share their epochs, but these have the lengths "
            f"{[one.epoch for one in scorings]} s and start at {starts.tolist()} s."
        )
    spans = [(round(i), round(i) + len(one)) for i, one in zip(places, scorings, strict=True)]
    if len(set(spans)) > 1:
        warn(
            f"The scorings cover different spans: they start at {starts.tolist()} s and last "
            f"{[one.duration for one in scorings]} s.",
            DataQualityWarning,
        )
    votes = np.full((len(scorings), max(stop for _, stop in spans)), np.nan)
    for row, span, one in zip(votes, spans, scorings, strict=True):
        row[slice(*span)] = one.codes
    return votes, float(starts.min())


def _majority(votes: Floats) -> Floats:
    counts = np.stack([(votes == stage).sum(axis=0) for stage in range(len(STAGE_NAMES))])
    voted = ~np.isnan(votes)
    support = voted * np.take_along_axis(counts, np.nan_to_num(votes).astype(np.intp), axis=0)
    n_comparisons = (voted * (counts.sum(axis=0) - 1)).sum(axis=1)
    agreement = (support - voted).sum(axis=1) / np.maximum(n_comparisons, 1)
    ranking = np.argsort(-agreement, kind="stable")
    return votes[ranking[support[ranking].argmax(axis=0)], np.arange(votes.shape[1])]


def _events(hypnogram: Hypnogram) -> list[tuple[float, float, str, int | None]]:
    """List the epochs and the marks by onset, with their durations, labels and epochs' numbers."""
    epoch = hypnogram.epoch
    events: list[tuple[float, float, str, int | None]] = [
        (round(hypnogram.start + i * epoch, 6), epoch, stage or UNSCORED_LABEL, i + 1)
        for i, stage in enumerate(hypnogram.stages)
    ]
    for onset, label in zip(hypnogram._lights, ("Lights off", "Lights on"), strict=True):
        if onset is not None:
            events.append((onset, 0.0, label, None))
    events += [(onset, duration, "BAD_artefact", None) for onset, duration in hypnogram._artefacts]
    return sorted(events, key=lambda event: event[0])


def _parts_that_fit(epoch: float, start: float) -> int:
    """Count the parts, of whole seconds each, into which epochs must be split to begin at 0 s."""
    counts = [n for n in range(2, int(epoch) + 1) if epoch % n == 0]
    return min([1, *counts], key=lambda n: round(abs(math.remainder(start, epoch / n)), 3))


def _datetime(clock: Clock) -> dt.datetime:
    midnight = dt.datetime.combine(clock.date or ANONYMOUS, dt.time())
    return midnight + dt.timedelta(seconds=clock.seconds if clock.date else clock.seconds % DAY)
