"""One night's curves, between its spectrogram and its hypnogram."""

import math
import re
from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.signal import welch
from skfda import FDataGrid

from .._compute.parallel import blocks
from .._core.observed import cell_edges, observed_shares
from .._core.unwrap import Curves, CurvesLike, pick_states
from .._labels.names import night_names, parse_night_name
from .._nights import Hypnogram, Recording
from .._nights.channels import find_channel, is_eeg
from .._nights.cycles import night_periods, period_edges, with_scorings
from .._nights.onset import sleep_onset
from .._nights.recording import check_microvolts
from .._nights.span import check_nights, night_bounds, night_scoring, night_span
from .._stages import EPOCH, MODEL_LABELLED, codes_of
from .._utils.arrays import find_runs, rebin
from .._utils.types import Floats
from ..exceptions import InputError
from ._inputs import States, chosen_states, read_curves
from ._panels import Where, make_panels
from ._style import (
    AS_TYPED,
    STAGE_COLOURS,
    add_colour_bar,
    add_legend,
    are_probabilities,
    distinct_colours,
    fold,
    mark_periods,
    set_title,
    state_colour,
    time_axis,
    time_unit,
)

# The order of a hypnogram's levels, from the top.
_LADDER = ("W", "REM", "N1", "N2", "LIGHT", "N3", "DEEP", "NREM", "SLEEP")
_ROW, _RUNG = 1.2, 0.42  # the heights of a curve's row and of a level; a full curve is 1 high
_STACK = 4.0  # the height of stacked curves, in the same unit
_MOST_POINTS, _POINTS_PER_INCH = 1000, 80
_TOP_FREQUENCY = 30.0  # of a spectrogram, in Hz
_WELCH_SEGMENT = 4.0  # seconds


def night(
    X: CurvesLike,
    hypnogram: Hypnogram | Recording | Sequence[Hypnogram | Recording] | None = None,
    *,
    which: int | str = 0,
    states: States = None,
    stacked: bool = False,
    spectrogram: bool | str = False,
    cycles: bool = False,
    ax: Where = None,
) -> Axes:
    """Draw one night's probability curves, over its hypnogram and under its spectrogram.

    All rows have one scale, from 0 to 1 unless the curves go beyond. NaN and unscored epochs are
    left blank, and time that a smoother filled in is pale. Fine curves are averaged down to what
    can be seen.

    Parameters
    ----------
    X : FDataGrid of shape (n_nights, n_times, n_states)
        Curves, with time in seconds.
    hypnogram : Hypnogram, Recording, or a sequence of them, optional
        The night's scoring, or that of all nights in the order of `X`. It is drawn on the
        curves' clock. For a grid that does not know its offsets, it is drawn from lights-off or,
        if the curves start at sleep onset, from its own onset. Aligned or stretched curves have
        left that clock, so they are drawn without the hypnogram and the spectrogram.
    which : int or str, default=0
        The night's position or name in `X`.
    states : str, int or sequence of them, optional
        The states to draw; by default all.
    stacked : bool, default=False
        Stack the states as a hypnodensity, instead of giving each a row.
    spectrogram : bool or str, default=False
        Add the spectrogram of the channel that the curves came from, or of the one named. This
        needs a `Recording` as `hypnogram`, which may be unscored.
    cycles : bool, default=False
        Shade the REM periods and name all periods, as :func:`~skl_sleep.markers.sleep_cycles` finds
        them in `hypnogram` or else in the hypnogram behind the curves. Curves in cycle time always
        show their periods.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    ax : Axes
        A spectrogram is an inset of it.

    Examples
    --------
    >>> from skl_sleep.datasets import make_recordings
    >>> from skl_sleep.features import StageCurves
    >>> nights = make_recordings(2, channels=None, random_state=0)
    >>> night(StageCurves().fit_transform(nights), nights, which="sub-02_ses-1").get_xlabel()
    'Time since sleep onset (h)'
    """
    whole, names, index = _pick_night(X, which)
    labels = whole.state_labels
    columns = chosen_states(labels, states)
    curves = pick_states(whole, columns)
    if stacked and not are_probabilities(curves) and (curves.values < 0).any():
        raise ValueError("stacked=True needs probabilities, but X has negative values.")
    recording = None if hypnogram is None else _find_recording(curves, names, index, hypnogram)
    note = ""
    if recording and curves.record.warping:
        recording, spectrogram, note = None, False, "(no hypnogram: time is warped)"
    scoring, power = recording and recording.hypnogram, None
    if spectrogram:
        if recording is None or recording.channels is None:
            raise ValueError("spectrogram needs a Recording with signals as the second argument.")
        if not isinstance(spectrogram, str):
            spectrogram = _default_channel(recording, curves.facts[0].channels)
        power = _compute_spectrogram(recording, spectrogram)
    elif recording and scoring is None:
        raise ValueError(
            f"{recording.name} has no hypnogram: pass the model's hypnograms(X), or none."
        )
    height = 1.7 if stacked else min(0.45 * len(columns), 6)
    (ax,) = make_panels(ax, (1, 1), size=(7.5, height + 0.3 + bool(scoring) + 1.4 * bool(power)))

    time_axis(ax, curves)
    unit, zero = time_unit(curves)[0], _time_zero(curves, recording) if recording else 0.0
    width = ax.bbox.width / ax.figure.dpi
    edges, values = _thin(curves, int(_POINTS_PER_INCH * width) + 1 if stacked else _MOST_POINTS)
    if stacked:
        colours = distinct_colours(len(labels))
        colours = [STAGE_COLOURS.get(labels[column], colours[column]) for column in columns]
        ticks, foot = _draw_stack(ax, edges / unit, values, curves.state_labels, colours)
    else:
        ticks, foot = _draw_rows(ax, edges / unit, values, curves.state_labels)
    bottom, end, scale = foot - 0.1, edges[-1], max(1, (1 - foot) / 9)
    if recording and scoring:
        epochs, codes = _epochs(recording, scoring)
        ladder = sorted(scoring.stage_set, key=_LADDER.index)
        levels = foot - _RUNG * scale * (1.5 + np.arange(len(ladder)))
        _draw_hypnogram(ax, (epochs - zero) / unit, codes, ladder, levels)
        ticks |= dict(zip(levels, ladder, strict=True))
        bottom, end = levels[-1] - 0.4 * scale, max(end, epochs[-1] - zero)
    _fade_filled_time(ax, curves, foot)
    top = 1.05 + 3.8 * scale * bool(power)
    if power:
        share = 3.4 * scale / (top - bottom)
        _draw_spectrogram(ax.inset_axes((0, 1 - share, 1, share), sharex=ax), power, zero, unit)

    ax.set_yticks(list(ticks), ticks.values(), fontsize="small", **AS_TYPED)
    ax.set(xlim=(edges[0] / unit, end / unit), ylim=(bottom, top))
    quantity = "Probability" if are_probabilities(whole) else "Value"
    if not stacked:
        quantity += "\n({:.3g} to {:.3g})".format(*_range(values))
    ax.set_ylabel(quantity, fontsize="small", y=((1 + foot) / 2 - bottom) / (top - bottom))
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    if cycles and not curves.record.periods:
        _name_cycles(ax, _period_edges(curves, recording, zero) / unit)
    if scoring and scoring.model_labelled:
        note = f"(hypnogram: {MODEL_LABELLED})"
    set_title(ax, f"{curves.names[0] or ''} {note}".strip(), 80)
    return ax


def _pick_night(X: CurvesLike, which: int | str) -> tuple[Curves, Sequence[str | None], int]:
    """Return one night, the names of all, and its position. Other nights' values are not read."""
    grid = X if isinstance(X, FDataGrid) else read_curves(X).to_grid()
    names = grid.sample_names
    if isinstance(which, Integral) and -len(names) <= int(which) < len(names):
        index = int(which) % len(names)
    elif isinstance(which, str) and which in names:
        index = names.index(which)
    else:
        raise ValueError(
            f"which must be a position below {len(names)} or a night's name, such as "
            f"{names[0]!r}; got {which!r}."
        )
    return read_curves(grid[index]), names, index


def _find_recording(
    curves: Curves, names: Sequence[str | None], index: int, given: object
) -> Recording:
    """Find the night's recording among those given, and check that it can share the axis."""
    nights = check_nights(given)
    if len(nights) not in (1, len(names)):
        raise ValueError(
            f"hypnogram must be one night's, or one for each of the {len(names)} nights of X; "
            f"got {len(nights)}."
        )
    position = index if len(nights) > 1 else 0
    recording, name, wanted = nights[position], night_names(nights)[position], names[index]
    if name in names and _is_another_night(recording, name, wanted):
        raise ValueError(f"The curves are those of {wanted!r}, but the hypnogram is of {name!r}.")
    if (curves.time_name and not curves.origin) or time_unit(curves)[0] == 1:
        raise ValueError("To go with a hypnogram, X must be in seconds since lights-off or onset.")
    return recording


def _is_another_night(recording: Recording, name: str, wanted: str | None) -> bool:
    """Compare a recording's name with the curves', ignoring numbers made from a position."""
    if recording.subject is None:
        return recording.file_stem is not None and name != wanted
    if recording.visit is None:
        return parse_night_name(name).subject != parse_night_name(wanted).subject
    return name != wanted


def _epochs(recording: Recording, hypnogram: Hypnogram) -> tuple[Floats, Floats]:
    """Return the epochs' edges, cut to the night, and their stages."""
    edges = hypnogram.start + hypnogram.epoch * np.arange(len(hypnogram) + 1)
    edges = np.clip(edges, *night_span(recording))
    return edges, np.where(np.diff(edges) > 0, hypnogram.codes, np.nan)


def _time_zero(curves: Curves, recording: Recording) -> float:
    """Find how many seconds into the recording the curves' time 0 lies."""
    facts, start = curves.facts[0], night_span(recording)[0]
    if not np.isnan(facts.offset):
        return facts.offset + (0 if facts.has_recording else start)
    if curves.origin != "sleep onset":
        return start
    if recording.hypnogram is None:
        raise ValueError("X does not record when sleep began: use curves with origin='start'.")
    edges, codes = _epochs(recording, recording.hypnogram)
    onset = sleep_onset(codes, recording.hypnogram.epoch)
    return start if onset is None else float(edges[onset])


def _period_edges(curves: Curves, recording: Recording | None, zero: float) -> Floats:
    """Find the periods of the hypnogram that is drawn, or else of the one behind the curves."""
    if steps := curves.record.warping:
        raise InputError(
            f"The curves were warped by {', '.join(steps)}, so no cycles line up with them.",
            argument="cycles",
        )
    if recording and (scoring := night_scoring(recording, zero)):
        return period_edges(scoring, night_bounds(recording), curves.night(0))
    return night_periods(with_scorings(curves), 0)


def _name_cycles(ax: Axes, edges: Floats) -> None:
    """Shade the REM periods, and name all periods along the top."""
    top = ax.secondary_xaxis("top")
    top.set_xticks(*mark_periods(ax, edges), fontsize="x-small")
    top.set_xticks(edges, minor=True)
    top.tick_params(which="major", length=0)


def _thin(curves: Curves, most_points: int) -> tuple[Floats, Floats]:
    """Average a night, up to its last observed point, in bins; return their edges and means."""
    values, edges = curves.values[0], cell_edges(curves)
    length = len(values) - int(np.isnan(values).all(axis=1)[::-1].argmin())
    bins = np.append(edges[: length : math.ceil(length / most_points)], edges[length])
    return bins, rebin(values, edges, bins)


def _steps(edges: Floats) -> Floats:
    """List both ends of each bin, so that one beside a hole is drawn whole."""
    return np.repeat(edges, 2)[1:-1]


def _range(values: Floats) -> tuple[float, float]:
    return float(np.nanmin(values, initial=0)), float(np.nanmax(values, initial=1))


def _draw_rows(
    ax: Axes, edges: Floats, values: Floats, states: Sequence[str]
) -> tuple[dict[float, str], float]:
    """Draw a row per state, from a height of 1 down; return the ticks and the lowest height."""
    low, high = _range(values)
    for row, (state, curve) in enumerate(zip(states, values.T, strict=True)):
        zero = -_ROW * row - low / (high - low)
        ax.axhline(zero, color="0.85", linewidth=0.5, zorder=0)
        heights = zero + np.repeat(curve, 2) / (high - low)
        ax.fill_between(_steps(edges), zero, heights, color=state_colour(state), linewidth=0)
    ticks = {0.5 - _ROW * row: fold(state, 24) for row, state in enumerate(states)}
    return ticks, -_ROW * (len(states) - 1)


def _draw_stack(
    ax: Axes, edges: Floats, values: Floats, states: Sequence[str], colours: Sequence[object]
) -> tuple[dict[float, str], float]:
    """Stack the states, with stages in a hypnogram's order; return the ticks and lowest height."""
    order = list(range(len(states)))
    if set(states) <= set(_LADDER):
        order.sort(key=lambda column: _LADDER.index(states[column]))
    tops = values[:, order[::-1]].clip(min=0).cumsum(axis=1)[:, ::-1]
    high, foot = _range(tops)[1], 1 - _STACK
    heights = foot + _STACK * np.repeat(tops, 2, axis=0) / high
    # Each layer reaches down to the foot, under the next, so that no seam shows between them.
    layers = [
        ax.fill_between(_steps(edges), foot, height, color=colours[column], linewidth=0)
        for column, height in zip(order, heights.T, strict=True)
    ]
    numbered = all(re.fullmatch(r"microstate\d+", state) for state in states)
    add_legend(
        ax,
        layers,
        [states[c].removeprefix("microstate") if numbered else fold(states[c], 24) for c in order],
        title="Microstate" if numbered else None,
        title_fontsize="x-small",
        fontsize="small" if len(states) <= 5 else "x-small",
        ncols=-(-len(states) // max(5, len(states) // 4)),
        bbox_transform=ax.get_yaxis_transform(),
        borderpad=0,
        borderaxespad=0.2,
        handlelength=0.8,
        handletextpad=0.3,
        columnspacing=0.6,
        labelspacing=0.25,
    )
    marks = (0, 0.5, 1) if high < 2 else (0, high)
    return {foot + _STACK * mark / high: f"{mark:.3g}" for mark in marks}, foot


def _fade_filled_time(ax: Axes, curves: Curves, foot: float) -> None:
    filled = (observed_shares(curves, 0) == 0) & ~np.isnan(curves.values[0]).any(axis=1)
    if filled.any():
        runs = cell_edges(curves)[find_runs(filled)] / time_unit(curves)[0]
        spans = [(start, stop - start) for start, stop in runs]
        ax.broken_barh(spans, (foot, 1 - foot), color="white", alpha=0.7, linewidth=0)


def _draw_hypnogram(
    ax: Axes, edges: Floats, codes: Floats, stages: Sequence[str], levels: Floats
) -> None:
    in_stages = [codes == code for code in codes_of(stages)]
    heights = np.select(in_stages, list(levels), np.nan)
    ax.plot(_steps(edges), np.repeat(heights, 2), color="0.45", linewidth=0.5)
    for stage, in_stage, level in zip(stages, in_stages, levels, strict=True):
        starts, stops = edges[find_runs(in_stage)].T
        ax.hlines([level] * len(starts), starts, stops, STAGE_COLOURS[stage], lw=4, zorder=3)


class _Spectrogram(NamedTuple):
    """Power in dB, of shape (frequencies, epochs). Its time is in seconds into the recording."""

    decibels: Floats
    frequencies: Floats
    end: float
    channel: str
    unit: str


def _default_channel(night: Recording, used: tuple[str, ...]) -> str:
    """Pick the channel that the curves came from; else a central one; else the first EEG."""
    own = night.channels or ()
    names = (*used, "C3", "C4", "Cz", *filter(is_eeg, own), *own)
    return next(name for name in names if find_channel(name, own))


def _compute_spectrogram(night: Recording, channel: str) -> _Spectrogram:
    """Estimate each epoch's spectrum by Welch's method: NaN where the signal is flat or missing."""
    samples, sfreq = night.read_channel(channel, dtype=np.float32)
    width = min(round(EPOCH * sfreq), len(samples))
    epochs = samples[: len(samples) // width * width].reshape(-1, width)
    segment = min(round(_WELCH_SEGMENT * sfreq), width)
    frequencies = np.fft.rfftfreq(segment, 1 / sfreq)
    frequencies = frequencies[frequencies <= _TOP_FREQUENCY]
    power = np.empty((len(epochs), len(frequencies)))
    for block in blocks(len(epochs), 100):
        power[block] = welch(epochs[block], sfreq, nperseg=segment)[1][:, : len(frequencies)]
    power[(power <= 0) | (np.ptp(epochs, axis=1) == 0)[:, None]] = np.nan
    try:
        check_microvolts(night, [channel])
        unit = "dB re 1 µV²/Hz"
    except InputError:
        unit = "dB, unknown unit"
    return _Spectrogram(10 * np.log10(power.T), frequencies, epochs.size / sfreq, channel, unit)


def _draw_spectrogram(ax: Axes, spectrogram: _Spectrogram, zero: float, unit: float) -> None:
    """Draw a spectrogram on a clock that starts `zero` seconds into the recording."""
    decibels, frequencies, end, channel, power_unit = spectrogram
    seen = decibels[~np.isnan(decibels)]
    low, high = np.percentile(seen, [3, 99.5]) if len(seen) else (0, 1)
    half = frequencies[1] / 2
    extent = (-zero / unit, (end - zero) / unit, -half, frequencies[-1] + half)
    image = ax.imshow(
        decibels, "magma", aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high
    )
    ax.set_ylim(0, frequencies[-1])
    ax.set_ylabel(f"{fold(channel, 18)}\nFrequency (Hz)", fontsize="small", **AS_TYPED)
    ax.tick_params(labelsize="small", bottom=False, labelbottom=False)
    ax.spines[:].set_visible(False)
    add_colour_bar(ax, image, f"Power\n({power_unit})", width=0.015)
