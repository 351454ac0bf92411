"""Real stage curves from the Sleep-EDF hypnograms, as templates for the simulations."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from skfda import FDataGrid

from skl_sleep import StageCurves
from skl_sleep.io import read_cohort

HOURS = 6.5
N_POINTS = 201
SIGMA = 20  # epochs: 10 minutes


def stage_curves(data: Path, stage: str, *, least_minutes: float = 20) -> np.ndarray:
    """Smooth the indicator of a stage over 6.5 h from sleep onset, as (nights, 201)."""
    folder = Path(data) / "sleep_edfx"
    table = pd.read_csv(folder / "recordings.csv")
    nights = pd.DataFrame(
        {
            "hypnogram": [folder / "hypnograms_bids" / name for name in table.events_file],
            "lights_off": table.lights_off_s.fillna(0),
            "lights_on": np.minimum(table.lights_off_s.fillna(0) + 10 * 3600, table.duration_s),
        }
    )
    n_epochs = int(HOURS * 120)
    indicators = StageCurves([stage]).fit_transform(read_cohort(nights)).data_matrix
    indicators = indicators[:, :n_epochs, 0].astype(np.float64)
    usable = ~np.isnan(indicators[:, -1]) & (np.nansum(indicators, axis=1) >= 2 * least_minutes)
    smooth = gaussian_filter1d(np.nan_to_num(indicators[usable]), SIGMA, axis=1, mode="nearest")
    times = np.linspace(0, n_epochs - 1, N_POINTS)
    return np.array([np.interp(times, np.arange(n_epochs), curve) for curve in smooth])


def cassette_curves(data: Path) -> FDataGrid:
    """Give the unsmoothed N2, N3 and REM curves of the 115 cassette nights."""
    folder = Path(data) / "sleep_edfx"
    table = pd.read_csv(folder / "recordings.csv").query("night.str.startswith('SC')")
    nights = pd.DataFrame(
        {
            "hypnogram": [folder / "hypnograms_bids" / name for name in table.events_file],
            "subject": table.night.str[:5],
            "visit": table.night.str[5].astype(int),
            "lights_off_s": table.lights_off_s,
        }
    )
    # No cassette night has a lights-on mark, so each ends with its main sleep.
    warnings.filterwarnings("ignore", message=".*cut to its main sleep")
    return StageCurves(["N2", "N3", "REM"]).fit_transform(read_cohort(nights))


def templates(data: Path) -> dict[str, np.ndarray]:
    """Give the N2, N3 and REM curves of the nights with at least 20 minutes of that stage."""
    return {stage: stage_curves(data, stage) for stage in ("N2", "N3", "REM")}
