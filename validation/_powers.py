"""The Sleep-EDF nights that come as log powers per 30 s, with their scoring."""

from pathlib import Path

import numpy as np
import pandas as pd
from skfda import FDataGrid

from skl_sleep.features import stack_nights

STAGE_NAMES = np.array(["W", "N1", "N2", "N3", "REM", "?"])  # the code -1 is unscored


def sleep_edf_powers(folder: Path, kind: str = "band_powers", study: str = "SC") -> FDataGrid:
    """Read ``band_powers`` or ``wavelet_powers`` of the cassette (SC) or telemetry (ST) study.

    Nights are named as in ``sub-SC400_ses-1``.
    """
    paths = sorted((folder / "sleep_edfx" / kind).glob(f"{study}*.npz"))
    nights = [dict(np.load(path)) for path in paths]
    return stack_nights(
        [night["features"] for night in nights],
        step=30.0,
        stages=[STAGE_NAMES[night["stage"]] for night in nights],
        names=[f"sub-{path.stem[:5]}_ses-{path.stem[5]}" for path in paths],
        feature_names=nights[0]["names"],
    )


def cassette_ages(folder: Path, X: FDataGrid) -> np.ndarray:
    """Return the age of each cassette night's subject."""
    ages = pd.read_csv(folder / "sleep_edfx" / "SC-subjects.csv").groupby("subject")["age"].first()
    return ages[[int(name[7:9]) for name in X.sample_names]].to_numpy(dtype=float)
