"""FPCASmoother, with default settings, on stage curves of nights that it was not fitted on.

Run with ``pytest -s`` to see the figures.
"""

import json

import numpy as np
import pandas as pd
import pytest
from skfda import FDataGrid

from skl_sleep.curves import drop_short_nights
from skl_sleep.features import StageCurves
from skl_sleep.io import Hypnogram, Recording
from skl_sleep.smoothing import FPCASmoother

STAGES = ["W", "N1", "N2", "N3", "REM"]
EPOCHS, GAP, HOUR = 780, 40, 120  # of 30 s


@pytest.fixture(scope="module", params=["sleep_edfx", "boas", "dreem_dod"])
def cohort(request, data_dir, edfx_stages):
    """The first 6.5 h from sleep onset, as (nights, epochs, stages), and each night's person."""
    folder = data_dir / request.param
    if request.param == "sleep_edfx":
        codes, people = edfx_stages.values(), [name.split("_")[0] for name in edfx_stages]
    elif request.param == "boas":
        table = pd.read_csv(folder / "participants.tsv", sep="\t")
        files = [f"{night}_task-Sleep_acq-psg_events.tsv" for night in table["participant_id"]]
        codes = [pd.read_csv(folder / "hypnograms" / file, sep="\t")["stage_hum"] for file in files]
        people = table["pid"]
    else:
        people = sorted(folder.glob("*/scorer_1/*.json"))
        codes = [json.loads(path.read_text()) for path in people]
    names = dict(enumerate(STAGES))
    nights = [Recording(hypnogram=Hypnogram([names.get(c) for c in night])) for night in codes]
    curves = StageCurves().fit_transform(nights).data_matrix[:, :EPOCHS].astype(float)
    return curves, pd.factorize(np.array(people))[0]


def grid(values):
    return FDataGrid(values, 30.0 * np.arange(EPOCHS))


def cycle_variance(curves):
    """Sum the power at periods of 60 to 120 minutes."""
    per_minute = np.fft.rfftfreq(EPOCHS, 0.5)
    band = (per_minute >= 1 / 120) & (per_minute <= 1 / 60)
    return np.sum(abs(np.fft.rfft(curves, axis=1)[:, band]) ** 2, axis=(0, 1))


def trials(train, test):
    """Yield the smoother's figure and its yardstick's: for cycles, a gap and the last hour."""
    test = test[np.isnan(test[:, :, 0]).mean(axis=1) < 0.01]
    test = np.array([pd.DataFrame(night).ffill().bfill() for night in test])
    smoother = FPCASmoother(duration=30 * EPOCHS).fit(drop_short_nights(grid(train)))

    def squared_error(hidden, guess=None):
        if guess is None:
            holed = test.copy()
            holed[:, hidden] = np.nan
            smooth = smoother.transform(grid(holed)).data_matrix
            assert 0 <= smooth.min() <= smooth.max() <= 1
            guess = smooth[:, hidden]
        return np.sum((guess - test[:, hidden]) ** 2, axis=(0, 1))

    yield cycle_variance(smoother.transform(grid(test)).data_matrix), cycle_variance(test)
    errors = []
    for start in range(GAP, EPOCHS - 2 * GAP, 75):
        line = np.linspace(test[:, start - 1], test[:, start + GAP], GAP + 2, axis=1)[:, 1:-1]
        gap = slice(start, start + GAP)
        errors.append([squared_error(gap), squared_error(gap, line)])
    yield np.sum(errors, axis=0)
    end = slice(-HOUR, None)
    yield squared_error(end), squared_error(end, np.nanmean(train[:, end], axis=0))


@pytest.mark.parametrize("n_train", [None, 20, 10])
def test_held_out_nights(cohort, n_train):
    curves, people = cohort
    halves = [people % 2 == 0, people % 2 == 1]
    sums = np.sum([list(trials(curves[half][:n_train], curves[~half])) for half in halves], axis=0)
    cycles, gap, last_hour = (sums[:, 0] / sums[:, 1]) ** [[1], [0.5], [0.5]]
    print(
        "",
        pd.DataFrame([cycles, gap, last_hour], ["cycles", "gap", "last hour"], STAGES).round(3),
        sep="\n",
    )
    assert cycles.min() >= 0.85
    assert gap.max() <= 1.05
    assert last_hour.max() <= 1
