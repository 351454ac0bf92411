"""A folder's nights get the right people, devices and files, or the folder is refused."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

from skl_sleep._labels.per_night import check_stray_text
from skl_sleep.curves import night_table
from skl_sleep.exceptions import InputError, ReadingWarning
from skl_sleep.io import read_cohort
from skl_sleep.stats import AgeAdjuster, regress_measures

HEADER = "onset\tduration\ttrial_type\n"
STAGES, LIGHTS = f"{HEADER}0\t60\tN2\n", f"{HEADER}5\t0\tLights Off\n55\t0\tLights On\n"
EEG = "sub-01/eeg/sub-01_task-sleep"


def whole_night(seed):
    return np.repeat(np.random.default_rng(seed).choice(["W", "N2", "N3", "REM"], 60), 10).tolist()


@pytest.mark.parametrize(
    "names",
    [
        "S01_pre, S01_post, S02_pre",
        "pre_01, post_01",
        "S01pre, S01post",
        "anna_baseline, anna_week12",
        "S01, S01_repeat",
        "S01_coffee_night1, S01_decaf_night1",
        "coffee_S01, decaf_S01",
        "night1_S01, night2_S01",
        "S01_night1_left, S01_night2_right",
        "S01a, S01b",
        "study1_anna_pre, study1_anna_post",
        "S01_scorer1, S01_scorer2",
        "S01_01, S01_02",
        "S01_2021-03-04, S01_2021-03-11",
        "20210304_2310_anna, 20210311_2255_anna",
        "S01_04Mar2021, S01_11Mar2021",
        "P01/Sleep profile - 04.03.2021, P02/Sleep profile - 05.03.2021",
        "anna/2021-03-04/hypnogram, anna/2021-03-11/hypnogram",
        "P01/rec0012, P01/rec0047",
    ],
)
def test_names_that_may_be_one_persons_nights_are_refused(tmp_path, write, refused, names):
    for name in names.split(", "):
        write("W", f"{name}.txt")
    with refused("source", "one person's nights"):
        read_cohort(tmp_path)


@pytest.mark.parametrize(
    "names",
    [
        "control_01, patient_01, control_02",
        "controls/S01, controls/S02, patients/S03",
        "site01/A01, site01/A02",
        "study1_S1, study1_S2",
        "site1_01, site1_02",
        "study1_anna, study1_ben, site2_1, site2_2",
        "control_S01, patient_S01",
        "tr03-0005, tr03-0052",
        "01-02-0001, 01-02-0002",
        "AB12CD, AB12XY",
        "S01_2021-03-04, S02_2021-03-04",
        "S01_pre, S02_pre",
        "200001, 200002, 1600001, 1600002",
        "anna, ben, preston",
        "night1, night2, night_03, night_04, nap1, nap2",
    ],
)
def test_names_of_different_people_are_read(tmp_path, write, names):
    paths = [write("W", f"{name}.txt") for name in names.split(", ")]
    assert {night.subject for night in read_cohort(tmp_path)} == {path.stem for path in paths}


def test_a_file_that_is_no_night_does_not_make_a_name_unclear(tmp_path, write):
    write("W", "S01.txt")
    write("slept badly", "S01_diary.txt")
    with pytest.warns(ReadingWarning, match="S01_diary"):
        assert len(read_cohort(tmp_path, on_error="skip")) == 1


def test_scoring_named_by_its_date_goes_with_the_signals_beside_it(tmp_path, write, write_edf):
    for person, date in {"P01": "04.03.2021", "P02": "05.03.2021"}.items():
        write_edf(name=f"{person}/{person}.edf")
        write("W\nW", f"{person}/Sleep profile - {date}.txt")
    assert [(x.subject, len(x.hypnogram)) for x in read_cohort(tmp_path)] == [
        ("P01", 2),
        ("P02", 2),
    ]


def test_a_family_is_no_subject(tmp_path, write, write_edf):
    for person in ("000001", "000002"):
        write_edf(name=f"cfs-visit5-{person}.edf")
        write("W\nW", f"cfs-visit5-{person}-famID7-nsrr.txt")
    found = [(x.subject, x.visit, len(x.hypnogram)) for x in read_cohort(tmp_path)]
    assert found == [("000001", "5", 2), ("000002", "5", 2)]


@pytest.mark.parametrize("copy", ["S03.csv", "S01_night2.txt"])
def test_a_copied_scoring_is_refused(tmp_path, write, refused, copy):
    write("\n".join(whole_night(1)), "S01_night1.txt")
    write("\n".join(whole_night(2)), "S02.txt")
    path = write("\r\n".join(["stage", *whole_night(1)]), copy)
    with refused("source", f"S01_ses-1, sub-{copy[:3]}") as caught:
        read_cohort(tmp_path)
    assert "S02" not in str(caught.value)
    path.unlink()
    assert len(read_cohort(tmp_path)) == 2


def test_copied_signals_are_refused(tmp_path, write_edf, refused):
    mostly_flat = np.zeros(6000, dtype=int)
    for name, first in {"S01": 1, "S02": 2}.items():
        write_edf({"EEG": np.r_[first, mostly_flat[1:]]}, duration=60, name=f"{name}.edf")
    assert len(read_cohort(tmp_path)) == 2
    (tmp_path / "S03.edf").write_bytes((tmp_path / "S01.edf").read_bytes())
    with refused("source", "sub-S01_run-1, sub-S03"):
        read_cohort(tmp_path)


def test_one_device_does_not_take_the_marks_or_stages_of_another(tmp_path, write, write_edf):
    write(STAGES, f"{EEG}_acq-band_events.tsv")
    write(LIGHTS, f"{EEG}_acq-psg_events.tsv")
    (night,) = read_cohort(tmp_path)
    assert (night.hypnogram.stages, night.lights_off, night.lights_on) == (("N2",) * 2, None, None)
    write_edf(name=f"{EEG}_acq-psg_eeg.edf")
    with pytest.warns(ReadingWarning) as caught:
        (night,) = read_cohort(tmp_path)
    assert (night.hypnogram, night.lights_off) == (None, 5)
    assert "acq-band_events.tsv" in str(caught[0].message)


@pytest.mark.parametrize("other", ["emg/{}_emg.edf", "eeg/{}_ecg.edf", "meg/{}_meg.fif"])
def test_other_signals_are_no_night(tmp_path, write, write_edf, other):
    write_edf(name=f"{EEG}_eeg.edf")
    write(STAGES, f"{EEG}_events.tsv")
    write_edf(name="sub-01/" + other.format("sub-01_task-sleep"))
    write(LIGHTS, "sub-01/emg/sub-01_task-sleep_events.tsv")
    (night,) = read_cohort(tmp_path)
    assert (night.file_stem, night.lights_off) == ("sub-01_task-sleep_eeg", None)


@pytest.mark.parametrize(
    "pointer",
    [
        "/annex/objects/SHA256E-s1000--00.edf\n",
        "../../.git/annex/objects/Xk/2f/MD5E-s1000--00.edf/MD5E-s1000--00.edf",
        "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1000\n",
        None,
    ],
)
def test_signals_that_were_not_fetched_are_named(tmp_path, write, pointer):
    write(STAGES, f"{EEG}_events.tsv")
    if pointer:
        write(pointer, f"{EEG}_eeg.edf")
    else:
        (tmp_path / f"{EEG}_eeg.edf").symlink_to("../../.git/annex/objects/absent")
    with pytest.raises(InputError, match=r"datalad get.*pattern='\*_events.tsv'") as caught:
        read_cohort(tmp_path)
    assert caught.value.cases[0].argument == "pattern"
    assert read_cohort(tmp_path, pattern="*_events.tsv")[0].hypnogram.stages == ("N2", "N2")


@pytest.mark.parametrize(("on_disk", "typed"), [("NFD", "NFC"), ("NFC", "NFD")])
def test_accents_join_however_they_are_spelled(tmp_path, write, write_edf, on_disk, typed):
    stored, name = (unicodedata.normalize(form, "Zoé") for form in (on_disk, typed))
    write_edf(name=f"study/{stored}.edf")
    write("W\nW", f"study/{name}_stages.txt")
    nights = read_cohort(tmp_path / "study")
    assert [(night.subject, len(night.hypnogram)) for night in nights] == [("Zo\xe9", 2)]
    for people in (
        write(f"subject,age\n{name},45", "people.csv"),
        pd.DataFrame({"subject": [name], "age": [45]}),
        pd.DataFrame({"age": [45]}, index=[f"sub-{name}_run-1"]),
    ):
        assert night_table(nights, people)["age"].tolist() == [45]
    listed = write(f"recording,hypnogram\nstudy/{name}.edf,study/{name}_stages.txt", "nights.csv")
    assert read_cohort(listed)[0].duration == 60


def test_a_cell_that_spoils_a_column_of_numbers_is_named(write):
    ages = ["21", "34", "45 y", "58", "62", "70"]
    people = write("subject,age\n" + "".join(f"S{i},{x}\n" for i, x in enumerate(ages)), "a.csv")
    sleep = pd.DataFrame({"TST": range(6)}, index=[f"sub-S{i}_run-1" for i in range(6)])
    for analyse in (
        lambda: regress_measures(sleep, "age", people),
        lambda: AgeAdjuster().fit(sleep.assign(age=night_table(sleep, people)["age"])),
    ):
        with pytest.raises(InputError, match=r"'age'.*'45 y' \(sub-S2_run-1\)"):
            analyse()
    doses = pd.Series(["0", "10", "20", "placebo"] * 3, name="dose")
    check_stray_text(doses, range(12), "dose")  # codes that people share are groups
