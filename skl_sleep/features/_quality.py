"""A table to look at before trusting a cohort."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._compute.parallel import map_tasks
from .._core.record import NightFacts
from .._labels.names import night_names
from .._nights import Hypnogram, Recording
from .._nights.alignment import describe_mismatch
from .._nights.channels import find_channel
from .._nights.span import check_nights, night_span
from .._stages import MODEL_LABELLED, STAGE_NAMES, STAGES
from .._utils.arrays import count_steps
from ..exceptions import InputError
from ._ar_features import ARFeatures
from ._extraction import night_features
from ._signal.hardware import mixed_filters, mixed_montages, other_filters, usual_ranges
from ._signal.plan import ChannelsLike, plan_night

_BLANK_ROW = {
    "start": np.nan,
    "duration": np.nan,
    "channels": "",
    "sfreq": np.nan,
    "unscored_share": 1.0,
    "rejected_share": np.nan,
    "absent_stages": ", ".join(STAGES),
    "mismatch": np.nan,
    "problems": "",
}


class _Description(NamedTuple):
    row: dict[str, object]
    problems: list[str]
    facts: NightFacts | None = None  # None if the signals were not read


def quality_summary(
    nights: Sequence[Recording | Hypnogram],
    *,
    channels: ChannelsLike = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Describe the signals and the scoring of each night, between lights-off and lights-on.

    A night that `ARFeatures` would refuse or warn of still gets its row, with the reason.

    Parameters
    ----------
    nights : list of Recording or Hypnogram
    channels : str or list, optional
        The sites to check, as in `ARFeatures`.
    n_jobs : int, optional
        The number of nights worked on at once.
    verbose : int, default=0
        Shows a progress bar if positive.

    Returns
    -------
    summary : DataFrame
        A row per night, indexed by its name. Numbers that do not apply are NaN.

        - ``start``, ``duration``: where the night lies in its recording, in seconds.
        - ``channels``, ``sfreq``: the channels found for the sites, and their lowest rate in Hz.
        - ``unscored_share``: of the night's time.
        - ``rejected_share``: of its 3 s windows, those in which some site has no clean channel.
        - ``absent_stages``: the stages of its set that are never scored.
        - ``mismatch``: seconds by which the scoring ends after the signals; negative if before.
        - ``problems``: mismatches in words, and the problems that `ARFeatures` would report,
          without its advice. They include filters or a montage unlike those of the other nights.
        - ``filters``: only if some night's filters seem to differ from most nights'. How they do,
          such as ``a stronger high-pass filter``.
        - ``scoring``: only if a model has scored some night. ``model-labelled`` for those.

    Examples
    --------
    >>> import numpy as np
    >>> from skl_sleep.io import Hypnogram, Recording
    >>> eeg = np.random.default_rng(0).normal(size=120 * 100)
    >>> night = Recording(eeg, sfreq=100, hypnogram=Hypnogram(["W", "N1", "N2"]))
    >>> quality_summary([night])[["unscored_share", "absent_stages", "mismatch"]]
             unscored_share absent_stages  mismatch
    night
    night-1            0.25       N3, REM     -30.0
    """
    recordings = check_nights(nights)
    names = night_names(recordings)
    step = ARFeatures(channels, spindles=None)
    windowing = step._windowing()  # a bad argument raises here, and is not listed for each night
    described = map_tasks(
        partial(_describe, step=step),
        list(zip(recordings, names, strict=True)),
        n_jobs=n_jobs,
        portable=True,
        verbose=verbose,
        description="Quality",
    )
    read = [night for night in described if night.facts]
    facts = [night.facts for night in read if night.facts]
    coordinates = step._family(windowing).coordinates(windowing)
    for message, positions in chain(mixed_montages(facts), mixed_filters(facts, coordinates)):
        for position in positions:
            read[position].problems.append(message.problem)
    rows = [night.row | {"problems": "; ".join(night.problems)} for night in described]
    summary = pd.DataFrame(rows, index=pd.Index(names, name="night"))
    levels = [night.facts.roll_offs if night.facts else () for night in described]
    if unusual := other_filters(levels, usual_ranges(levels)):
        summary["filters"] = [
            " and ".join(kind for kind, own in unusual.items() if row in own)
            for row in range(len(rows))
        ]
    by_model = [bool(night.hypnogram and night.hypnogram.model_labelled) for night in recordings]
    if any(by_model):
        summary["scoring"] = np.where(by_model, MODEL_LABELLED, "")
    return summary


def _describe(named_night: tuple[Recording, str], step: ARFeatures) -> _Description:
    night, name = named_night
    start, stop = night_span(night)
    row = _BLANK_ROW | {"start": start, "duration": max(0.0, stop - start)}
    if night.hypnogram is not None:
        row |= _describe_scoring(night.hypnogram, start, stop)
    if night.channels is None:
        return _Description(row, [])
    signals, problems, facts = _describe_signals(night, name, step)
    if night.hypnogram is not None:
        row["mismatch"] = night.hypnogram.start + night.hypnogram.duration - night.duration
        if fault := describe_mismatch(night.hypnogram, (start, stop), night.duration):
            problems.append(f"the scoring {fault}")
    return _Description(row | signals, problems, facts)


def _describe_scoring(hypnogram: Hypnogram, start: float, stop: float) -> dict[str, object]:
    seconds = hypnogram.codes_at(start + 0.5 + np.arange(max(1, count_steps(stop - start, 1.0))))
    absent = [stage for stage in hypnogram.stage_set if STAGE_NAMES.index(stage) not in seconds]
    return {"unscored_share": np.isnan(seconds).mean(), "absent_stages": ", ".join(absent)}


def _describe_signals(night: Recording, name: str, step: ARFeatures) -> _Description:
    windowing = step._windowing()
    try:
        plan = plan_night(night, name, windowing, quiet=True)
        features = night_features(plan, windowing, step._family(windowing))
    except InputError as error:
        file = f"{error.source.name}: " if isinstance(error.source, Path) else ""
        return _Description({}, [file + error.problem])
    except (ValueError, OSError) as error:  # from another library, such as MNE
        return _Description({}, [getattr(error, "strerror", None) or str(error)])
    labels = night.channels or ()
    rates = np.resize(np.asarray(night.sfreq), len(labels))
    found = [find_channel(channel, labels) for site in plan.sites for channel in site]
    row = {
        "channels": ", ".join(" minus ".join(labels[i] for i in match) for match in found),
        "sfreq": min(float(rates[match[0]]) for match in found),
        "rejected_share": np.isnan(features.values).any(axis=1).mean(),
    }
    return _Description(row, [message.problem for message in features.problems], features.facts)
