import importlib
import os
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from scipy.ndimage import gaussian_filter1d

from skl_sleep.exceptions import InputError

matplotlib.use("Agg")
settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Count every test on the public data as slow."""
    for item in items:
        if "data_dir" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public sleep data, which is not part of the project."""
    beside_checkout = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SKL_SLEEP_DATA", beside_checkout))
    if str(folder) == "none":
        pytest.skip("SKL_SLEEP_DATA=none leaves out the tests on public sleep data.")
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("The public sleep data are absent: set SKL_SLEEP_DATA to their folder, or to none.")
    return folder


@pytest.fixture(scope="session")
def edfx_stages(data_dir):
    """Sleep-EDF's nights from first N2 to last sleep, as 30 s codes, read without the library."""
    codes = {"Wake": 0, "N1": 1, "N2": 2, "N3": 3, "REM": 4}
    folder = data_dir / "sleep_edfx"
    nights = {}
    for row in pd.read_csv(folder / "recordings.csv").itertuples():
        runs = pd.read_csv(folder / "hypnograms_bids" / row.events_file, sep="\t")
        stages = np.full(int(row.duration_s // 30), np.nan)
        for run in runs.itertuples():
            epochs = slice(int(run.onset // 30), int((run.onset + run.duration) // 30))
            stages[epochs] = codes.get(run.trial_type, np.nan)
        stages = stages[int(np.nan_to_num(row.lights_off_s) // 30) :][: 10 * 120]
        first, last = np.flatnonzero(stages > 1)[[0, -1]]
        nights[f"sub-{row.night[:5]}_ses-{row.night[5]}"] = stages[first : last + 1]
    return nights


@pytest.fixture(scope="session")
def real_templates(edfx_stages):
    """Smoothed indicators over 6.5 h, at 201 points, of the nights with 20 minutes of a stage."""
    nights = np.array([stages[:780] for stages in edfx_stages.values() if len(stages) >= 780])
    templates = {}
    for stage, code in {"N2": 2, "N3": 3, "REM": 4}.items():
        indicators = 1.0 * (nights == code)
        smooth = gaussian_filter1d(indicators[indicators.sum(axis=1) >= 40], 20, mode="nearest")
        times = np.linspace(0, 779, 201)
        templates[stage] = np.array([np.interp(times, np.arange(780), row) for row in smooth])
    return templates


@pytest.fixture(scope="session")
def refused():
    """Return a context manager that expects an error which `argument` would settle."""

    @contextmanager
    def expect(argument, match=None):
        with pytest.raises(InputError, match=match) as caught:
            yield caught
        assert caught.value.argument == argument

    return expect


@pytest.fixture
def validation(monkeypatch):
    """Import a script from validation, so that tests and docs share one method."""
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "validation")
    return importlib.import_module
