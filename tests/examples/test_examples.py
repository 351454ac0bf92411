"""The gallery's scripts run as they stand, and with the line that they offer for a user's study."""

import re
from pathlib import Path

import edfio
import matplotlib.pyplot as plt
import pytest

from skl_sleep.datasets import make_recordings

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parents[2] / "examples"
SCRIPTS = {path.stem: path.read_text("utf-8") for path in sorted(FOLDER.glob("*.py"))}
# This matches the block that simulates a cohort, and captures the line that its comment offers.
SIMULATION = re.compile(r"# For your own study.*\n# (.*read_cohort.*)\n(?:.+\n)+")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run_script(name, *, own_study=False):
        code = SIMULATION.sub(r"\1\n", SCRIPTS[name]) if own_study else SCRIPTS[name]
        variables = {}
        exec(compile(code, f"{name}.py", "exec"), variables)
        assert plt.imread(f"{name}.png")[..., :3].std() > 0
        return variables

    yield run_script
    plt.close("all")


def write_study(nights):
    folder = Path("my_study")
    folder.mkdir()
    for night in nights:
        name = f"sub-{night.subject}_ses-{night.visit}"
        (folder / f"{name}.txt").write_text("\n".join(night.hypnogram.stages))
        if night.channels:
            eeg = edfio.EdfSignal(night.signals[0], 100, label="C3", physical_dimension="uV")
            edfio.Edf([eeg]).write(folder / f"{name}.edf")


# .ci/run runs the quickstart as it stands, when it builds the gallery.
@pytest.mark.parametrize("name", [name for name in SCRIPTS if name != "quickstart"])
def test_a_script_says_that_it_simulates_and_ends_in_a_table_and_a_figure(run, name, capsys):
    run(name)
    first, *table = capsys.readouterr().out.splitlines()
    assert first == "The cohort is simulated."
    assert len(table) >= 3


@pytest.mark.parametrize("name", SCRIPTS)
def test_the_offered_line_replaces_all_of_the_simulation(name):
    code, n_blocks = SIMULATION.subn(r"\1\n", SCRIPTS[name])
    assert n_blocks == 1
    assert "make_recordings(" not in code
    assert "The cohort is simulated." not in code


def test_the_quickstart_analyses_a_folder_of_scored_eeg(run):
    nights, people = make_recordings(
        8, 1, duration=3600, patient_share=0.5, return_participants=True, random_state=0
    )
    write_study(nights)
    people.to_csv("participants.csv", index=False)
    tests = run("quickstart", own_study=True)["tests"].set_index(["term", "state"])
    assert tests.loc[("group", "W"), "n"] == 8
    assert 0 < tests.loc[("group", "W"), "p_amount"] <= 1


def test_a_script_joins_a_folder_of_hypnograms_to_its_participants(run):
    nights, people = make_recordings(12, channels=None, return_participants=True, random_state=0)
    write_study(nights)
    people.to_csv("participants.csv", index=False)
    ages = run("age_profiles", own_study=True)["ages"]
    assert ages.to_dict() == pytest.approx(people.groupby("subject")["age"].mean().to_dict())
