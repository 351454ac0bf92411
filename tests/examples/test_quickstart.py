import runpy
import sys
import warnings
from pathlib import Path

import edfio
import matplotlib.pyplot as plt
import pandas as pd
import pytest

from skl_sleep.datasets import make_recordings

SCRIPT = Path(__file__).parents[2] / "examples" / "quickstart.py"
CODING = "0=W,1=N1,2=N2,3=N3,4=REM"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run_script(*arguments):
        output = tmp_path / "results"
        monkeypatch.setattr(
            sys, "argv", ["quickstart.py", *map(str, arguments), f"--output={output}"]
        )
        monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
        runpy.run_path(str(SCRIPT), run_name="__main__")
        assert plt.imread(output / "quickstart.png").std() > 0
        return pd.read_csv(output / "quickstart.csv")

    yield run_script
    plt.close("all")


def write_study(folder, *, signals, scoring):
    nights = make_recordings(3, 1, duration=2 * 3600, random_state=0)
    folder.mkdir()
    for name, night in zip(["=1+1", "b", "c"], nights, strict=True):
        if signals:
            eeg = edfio.EdfSignal(night.signals[0], 100, label="Fz", physical_dimension="uV")
            edfio.Edf([eeg]).write(folder / f"{name}.edf")
        if scoring:
            codes = night.hypnogram.codes.astype(int)
            (folder / f"{name}_stages.txt").write_text("\n".join(map(str, codes)))
    return folder


@pytest.mark.parametrize(
    ("signals", "scoring", "state"),
    [(True, True, "N3"), (False, True, "N3"), (True, False, "microstate19")],
)
def test_a_small_study_ends_in_a_figure_and_a_table(run, tmp_path, signals, scoring, state):
    study = write_study(tmp_path / "study", signals=signals, scoring=scoring)
    table = run(study, "--coding", CODING, "--channel", "C3", "Fz")
    assert table["subject"].tolist() == ["'=1+1", "b", "c"]
    assert set(table["cluster"]) == {0, 1, 2}
    assert table[f"mean {state}"].between(0, 1).all()


def test_a_missing_coding_ends_in_a_message(run, tmp_path):
    with pytest.raises(SystemExit, match="Give coding"):
        run(write_study(tmp_path / "study", signals=False, scoring=True))
