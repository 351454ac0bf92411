import datetime as dt
import os
import pickle
import tracemalloc

import edfio
import joblib
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skl_sleep._nights.sources import FileStamp
from skl_sleep.io import (
    Hypnogram,
    Recording,
    _edf_header,
    read_cohort,
    read_hypnogram,
    read_recording,
)

RAMP = np.arange(600)
STAGES = [(0, 30, "Sleep stage W"), (30, 30, "Sleep stage 2")]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """Make even these short files span several blocks."""
    monkeypatch.setattr(_edf_header, "_CACHED_BYTES", 500)


@pytest.mark.parametrize("bdf", [False, True])
def test_signals_equal_mne(write_edf, bdf):
    top = 2**23 if bdf else 2**15
    samples = np.random.default_rng(0).integers(-top, top, size=(3, 600))
    samples[:, :2] = -top, top - 1
    full = {"digital_low": -top, "digital_high": top - 1}
    signals = {
        "C3": full | {"samples": samples[0], "low": -250, "high": 310.5},
        "C4": full | {"samples": samples[1], "unit": "mV", "low": 3, "high": -2},
        "O1": full | {"samples": samples[2], "unit": "V"},
    }
    path = write_edf(signals, bdf=bdf, annotations=STAGES, name="a.bdf" if bdf else "a.edf")
    night, raw = read_recording(path), mne.io.read_raw(path, verbose="error")
    assert (night.channels, night.sfreq, night.duration) == (("C3", "C4", "O1"), 10, 60)
    assert_allclose(night.signals, raw.get_data() * 1e6, rtol=1e-9, atol=1e-9)
    single, _ = night.read_channel("C3", dtype=np.float32)
    assert single.dtype == np.float32
    assert_allclose(single, night.signals[0], atol=1e-4)


def test_a_file_written_by_edfio_reads_as_edfio_reads_it(tmp_path):
    rng = np.random.default_rng(0)
    edf = edfio.Edf(
        [
            edfio.EdfSignal(rng.normal(size=60 * rate), rate, label=label, physical_dimension="uV")
            for label, rate in [("C3", 256), ("EMG", 50)]
        ],
        starttime=dt.time(23, 0, 0, 250_000),
        data_record_duration=0.5,
        annotations=[edfio.EdfAnnotation(*stage) for stage in STAGES],
    )
    edf.write(tmp_path / "a.edf")
    night = read_recording(tmp_path / "a.edf", lights_off="23:00:10")
    assert (night.sfreq, night.lights_off) == ((256, 50), 9.75)
    assert night.hypnogram == Hypnogram(["W", "N2"])
    for ours, theirs in zip(night.signals, edfio.read_edf(tmp_path / "a.edf").signals, strict=True):
        assert_allclose(ours, theirs.data, atol=1e-12)


@pytest.mark.parametrize(
    ("fields", "factor"),
    [
        ({"low": "-100,0", "high": "100,0"}, 1),
        ({"unit": "µV"}, 1),
        ({"unit": "µV".encode()}, 1),
        ({"unit": "μV".encode()}, 1),
        ({"unit": "μV".encode("shift_jis")}, 1),
        ({"unit": b"UV\0\0"}, 1),
        ({"unit": "mV"}, 1e3),
        ({"unit": "nV"}, 1e-3),
    ],
)
def test_units_and_ranges_as_recorders_write_them(write_edf, fields, factor):
    night = read_recording(write_edf({"C3": {"samples": RAMP} | fields}), scale=7)
    assert_allclose(night.signals[0], RAMP / 10 * factor)


def test_an_unknown_unit_warns_and_takes_scale(write_edf):
    odd = {"samples": RAMP, "unit": "a.u."}
    path = write_edf({"C3": odd, "C4": RAMP})
    night = read_recording(path)
    with pytest.warns(UserWarning, match="night: .*'C3' is in 'a.u.'.*scale"):
        assert_allclose(night.signals, [RAMP / 10] * 2)
    assert_allclose(read_recording(path, scale=100).signals, [RAMP * 10, RAMP / 10])
    read_recording(path, channels="C4").read_channel("C4")


def test_other_units_warn_only_when_they_are_read(write_edf):
    night = read_recording(write_edf({"C3": RAMP, "SpO2": {"samples": RAMP, "unit": "%"}}))
    night.read_channel("C3")
    with pytest.warns(UserWarning, match="SpO2"):
        night.read_channel("SpO2")


def test_channels_are_chosen_and_referenced(write_edf):
    path = write_edf({"EEG C3-Ref": 3 * RAMP, "EMG": RAMP[:300], "EEG A2-Ref": RAMP})
    night = read_recording(path, channels=["C3-M2", ("C4", "A2")])
    assert (night.channels, night.sfreq) == (("C3-A2", "EEG A2-Ref"), 10)
    assert_allclose(night.signals, [RAMP / 5, RAMP / 10])
    with pytest.raises(ValueError, match="night.edf.*differ in rate"):
        read_recording(write_edf({"C3": RAMP, "A2": RAMP[:300]}), channels="C3-A2")


def test_pauses_are_nan_and_keep_the_scoring_in_place(write_edf):
    stamps = np.r_[0:20, 49.5:59, 60:90]
    path = write_edf(stamps=stamps, kind="EDF+D", annotations=[*STAGES, (60, 30, "Sleep stage R")])
    expected = np.full(900, np.nan)
    expected[np.r_[0:200, 495:595, 600:900]] = RAMP / 10
    night = read_recording(path)
    assert_allclose(night.signals[0], expected)
    assert (night.duration, night.hypnogram.stages) == (90, ("W", "N2", "REM"))


def test_pauses_in_a_file_that_denies_them_are_kept(write_edf):
    with pytest.warns(UserWarning, match="40 s of pauses"):
        assert read_recording(write_edf(stamps=np.r_[0:30, 70:100])).duration == 100
    assert read_recording(write_edf(stamps=np.zeros(60))).duration == 60


@pytest.mark.parametrize("claimed", [60, -1])
def test_a_truncated_file_gives_its_whole_records(write, make_edf, claimed):
    path = write(make_edf(claimed=claimed)[:-45], "cut.edf")
    with pytest.warns(UserWarning, match=f"cut.edf: .*truncated.* {3 if claimed > 0 else 1} s"):
        assert_allclose(read_recording(path).signals[0], RAMP[:570] / 10)


def test_records_past_the_count_are_reported(write_edf):
    with pytest.warns(UserWarning, match="last 10 s are left out"):
        assert read_recording(write_edf(claimed=50)).duration == 50


@pytest.mark.parametrize("fault", [{"high": -100}, {"digital_high": -1000}, {"low": "nan"}])
def test_a_broken_channel_does_not_block_the_others(write_edf, fault):
    night = read_recording(write_edf({"C3": {"samples": RAMP} | fault, "C4": RAMP}))
    assert_allclose(night.read_channel(("C3", "C4"))[0], RAMP / 10)
    with pytest.raises(ValueError, match="night.edf: 'C3' has no usable calibration"):
        night.read_channel("C3")
    with pytest.warns(UserWarning, match="'C3'"):
        assert_allclose(night.signals, [RAMP * np.nan, RAMP / 10])


def test_broken_annotations_do_not_block_the_signals(write_edf):
    with pytest.warns(UserWarning, match="left unscored.*overlap"):
        night = read_recording(write_edf(annotations=[*STAGES, (0, 30, "Sleep stage R")]))
    assert (night.hypnogram, night.duration) == (None, 60)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"claimed": 99_999_999}, "limit is 7 days"),
        ({"claimed": -5}, "number of records"),
        ({"duration": "1e-9"}, "Hz"),
        ({"duration": "1e99"}, "limit is 7 days"),
        ({"duration": 0}, "duration"),
        ({"signals": {"C3": {"samples": RAMP, "count": 99_999_999}}}, "no whole data record"),
        ({"signals": {"C3": {"samples": RAMP, "count": "x"}}}, "number of samples"),
        ({"kind": "EDF+D"}, "time stamps"),
        ({"kind": "EDF+D", "stamps": np.r_[0:30, 0:30]}, "overlap"),
        ({"kind": "EDF+D", "stamps": np.r_[0:59, 999_999]}, "limit of 7 days"),
        ({"signals": {}, "annotations": STAGES}, "read_hypnogram"),
    ],
)
def test_absurd_headers_are_refused_in_little_memory(write, make_edf, fields, message):
    path = write(make_edf(**fields), "bad.edf")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"bad.edf.*{message}"):
            read_recording(path)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("size", [0, 5, 200, 300, 512, 520])
def test_a_file_cut_near_its_start_is_refused(write, make_edf, size):
    with pytest.raises(ValueError, match="cut.edf.*(cut short|not an EDF)"):
        read_recording(write(make_edf()[:size], "cut.edf"))


def test_what_is_no_file_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent.edf"):
        with pytest.raises(ValueError, match=path.name):
            read_recording(path)


def test_a_night_pickles_small_and_notices_a_changed_file(write_edf, monkeypatch, tmp_path):
    path = write_edf(n_records=5000)
    monkeypatch.chdir(tmp_path)
    night = read_recording("night.edf")
    monkeypatch.chdir(tmp_path.parent)
    before, signals = joblib.hash(night), night.signals
    assert len(pickle.dumps(night)) < 2000
    assert_array_equal(pickle.loads(pickle.dumps(night)).signals, signals)
    assert joblib.hash(night) == joblib.hash(read_recording(path)) == before
    os.utime(path, (0, 0))
    assert joblib.hash(read_recording(path)) != before
    with pytest.raises(ValueError, match="night.edf: the file has changed"):
        night.read_channel(0)


def test_annotations_give_stages_and_lights(write_edf):
    others = [(5, None, "Lights off"), (31, 2, "Réveil".encode("latin-1")), (58, 0, "Lights on")]
    night = read_recording(write_edf(annotations=[*others, *STAGES]))
    assert (night.hypnogram.stages, night.lights_off, night.lights_on) == (("W", "N2"), 5, 58)
    assert night.replace(lights_off=None).lights_off is None
    night = read_recording(write_edf(annotations=others), lights_on=40)
    assert (night.hypnogram, night.lights_off, night.lights_on) == (None, 5, 40)


@pytest.mark.parametrize("date", ["02.03.24", "01.01.85"])
def test_scoring_beside_the_signals_is_aligned_across_midnight(write_edf, date):
    marks = [*STAGES, (10, None, "Lights off")]
    scoring = write_edf({}, name="s.edf", annotations=marks, date=date, time="00.00.20")
    path = write_edf(n_records=110, time="23.59.30")
    for hypnogram in (scoring, read_hypnogram(scoring)):
        night = read_recording(path, hypnogram)
        assert (night.hypnogram, night.lights_off) == (Hypnogram(["W", "N2"], start=50), 60)
        assert night.replace(subject="a").hypnogram.start == 50


def test_scoring_of_another_night_is_refused(write_edf):
    scoring = write_edf({}, name="s.edf", annotations=STAGES, date="05.03.24")
    with pytest.raises(ValueError, match="night.edf.*2024-03-05 23:00:00.*outside"):
        read_recording(write_edf(), scoring)


def test_clock_times_are_placed_late_in_a_long_recording(write, write_edf):
    path = write_edf(n_records=23, duration=3600, time="16.00.00")
    scoring = write("time,stage\n11:00:00 AM,W\n11:00:30 AM,N1")
    with pytest.warns(UserWarning, match="68400 s late"):
        assert read_recording(path, scoring).hypnogram.start == 19 * 3600


def test_elapsed_times_are_not_taken_for_midnight(write, write_edf):
    scoring = write("time,stage\n00:00:00,W\n00:00:30,N1")
    with pytest.warns(UserWarning, match="placeholder") as caught:
        assert read_recording(path := write_edf(), scoring).hypnogram.start == 0
    assert caught[0].message.source == path
    night = read_recording(write_edf(n_records=80, time="23.59.40"), scoring)
    assert night.hypnogram.start == 20


def test_midnight_is_no_placeholder_if_the_lengths_differ(write, write_edf, refused):
    scoring, path = (
        read_hypnogram(write("time,stage\n00:00:00,W\n00:00:30,N1")),
        write_edf(duration=2),
    )
    with refused("start", "00:00:00"):
        read_recording(path, scoring)
    placed = Hypnogram(scoring.stages, scoring.epoch, 60)
    assert read_recording(path, placed, lights_off=60).hypnogram == placed


@pytest.mark.parametrize("epoch", [5, 20, 60])
@pytest.mark.parametrize("form", ["list", "lines", "numbered"])
def test_an_assumed_epoch_that_the_signals_contradict_is_refused(
    write, write_edf, refused, epoch, form
):
    path, stages = write_edf(duration=30), ["N2"] * (1800 // epoch)
    numbered = "epoch,stage\n" + "".join(f"{n},N2\n" for n in range(1, len(stages) + 1))
    scoring = (
        stages if form == "list" else write("\n".join(stages) if form == "lines" else numbered)
    )
    with refused("epoch") as caught:
        read_recording(path, scoring)
    assert caught.value.source == path
    with refused("epoch"):
        Recording.from_mne(mne.io.read_raw(path, verbose="error"), hypnogram=scoring)
    assert read_recording(path, scoring, epoch=epoch).hypnogram == Hypnogram(stages, epoch)
    with pytest.warns(UserWarning, match="the signals last 1800 s"):
        assert read_recording(path, scoring, epoch=30).hypnogram == Hypnogram(stages)


def test_an_assumed_epoch_is_kept_if_the_scoring_ends_with_the_lights(write_edf):
    assert read_recording(write_edf(duration=30), ["W"] * 20, lights_on=600).hypnogram.epoch == 30


def test_only_artefacts_that_are_given_overrule_the_marks_of_the_file(write_edf):
    path = write_edf(annotations=[*STAGES, (40, 5, "BAD_arm")])
    raw = mne.io.read_raw(path, verbose="error")
    for read in (
        lambda **given: read_recording(path, **given),
        lambda **given: read_cohort(path, **given)[0],
        lambda **given: Recording.from_mne(raw, **given),
    ):
        assert (read().artefacts.tolist(), read().artefacts_from_file) == ([[40, 5]], True)
        assert read(artefacts=None).artefacts is None
        own = read(artefacts=np.array([[1, 2]]))
        assert (own.artefacts.tolist(), own.artefacts_from_file) == ([[1, 2]], False)


@pytest.mark.parametrize(
    ("hypnogram", "message"),
    [
        (Hypnogram(["W"]), "ends 30 s early"),
        (Hypnogram(["W"] * 5), "runs 90 s past"),
        (Hypnogram(["W"], start=30), "begins 30 s late"),
        (Hypnogram(["W"] * 4, start=-60), "begins 60 s before"),
    ],
)
def test_a_mismatch_is_reported_in_seconds(write_edf, hypnogram, message):
    with pytest.warns(UserWarning, match=f"night.edf.*{message}"):
        assert read_recording(write_edf(), hypnogram).hypnogram == hypnogram


def test_unscored_epochs_past_the_end_are_no_mismatch(write_edf):
    assert len(read_recording(write_edf(), ["W", "N1", "?", "?"]).hypnogram) == 4


@pytest.mark.parametrize(
    ("mark", "seconds"),
    [
        ("00:30", 5400),
        ("12:30 AM", 5400),
        ("11:15:30 pm", 930),
        ("23h15", 900),
        ("22:55", -300),
        (dt.time(0, 30), 5400),
        (dt.datetime(2024, 3, 2, 0, 30), 5400),
        (dt.timedelta(minutes=2), 120),
        ("90,5", 90.5),
    ],
)
def test_lights_off_as_a_clock_time(write_edf, mark, seconds):
    path = write_edf(n_records=8, duration=3600)
    night = read_recording(path, lights_off=mark, lights_on="6:30")
    assert (night.lights_off, night.lights_on) == (seconds, 7.5 * 3600)


@pytest.mark.parametrize("mark", ["11:15", "25:00", "13:00 PM", "23:75", True])
def test_lights_off_that_cannot_be_is_refused(write_edf, mark):
    with pytest.raises(ValueError, match="night.edf: .*lights_off"):
        read_recording(write_edf(n_records=8, duration=3600), lights_off=mark)


@pytest.mark.parametrize("preload", [False, True])
def test_a_cropped_raw_keeps_signals_and_annotations_together(write_edf, preload):
    stages = [(30 * i, 30, f"Sleep stage {stage}") for i, stage in enumerate("W12R")]
    path = write_edf(n_records=120, annotations=[*stages, (50, 2, "BAD_pop")])
    raw = mne.io.read_raw(path, preload=preload, verbose="error").crop(20)
    night = Recording.from_mne(raw, subject="a", lights_off="23:00:30")
    raw.crop(50)
    assert_allclose(pickle.loads(pickle.dumps(night)).signals[0], np.arange(200, 1200) / 10)
    assert night.hypnogram == Hypnogram(["N1", "N2", "REM"], start=10)
    assert (night.artefacts.tolist(), night.lights_off) == ([[30, 2]], 10)


def test_a_raw_without_a_date_or_with_channels_of_no_unit():
    info = mne.create_info(["C3", "Pos"], 10, ["eeg", "misc"])
    raw = mne.io.RawArray(np.full((2, 600), 2e-6), info, first_samp=50, verbose="error")
    raw.set_annotations(mne.Annotations([0, 30], [30, 30], ["W", "N1"]))
    night = Recording.from_mne(raw, scale=1000)
    assert night.hypnogram == Hypnogram(["W", "N1"])
    assert_allclose(night.signals[:, 0], [2, 2e-3])
    with pytest.raises(ValueError, match="mne.io.Raw"):
        Recording.from_mne("night.edf")


def test_what_is_no_path_is_refused():
    with pytest.raises(ValueError, match="path of a file, got NoneType"):
        read_recording(None)


def test_eye_movements_are_no_scoring(write_edf):
    night = read_recording(write_edf(annotations=[(5, 3, "Movement"), (44, 1, "REM")]))
    assert night.hypnogram is None


def test_encoding_is_that_of_the_labels_and_the_scoring(write, write_edf):
    label, wake = "ЭЭГ".encode("cp1251"), "Бодр".encode("cp1251")
    path = write_edf({label: np.arange(600)}, annotations=[(0, 60, wake)])
    for scoring in (None, path, write(wake + b"\n" + wake)):
        night = read_recording(path, scoring, coding={"Бодр": "W"}, encoding="cp1251")
        assert (night.channels, night.hypnogram.stages) == (("ЭЭГ",), ("W", "W"))
    scoring = write("W\nN1".encode("utf-16-le"))
    night = read_recording(write_edf(), scoring, encoding="utf-16-le")
    assert (night.channels, night.hypnogram.stages) == (("EEG C3-A2",), ("W", "N1"))


def test_the_scorings_lights_come_before_those_of_the_signals(write, write_edf):
    path = write_edf(annotations=[(5, None, "Lights off"), (58, None, "Lights on")])
    night = read_recording(path, write("onset,duration,event\n0,60,W\n9,0,Lights off"))
    assert (night.lights_off, night.lights_on) == (9, 58)


@pytest.mark.parametrize("size", [0, 1000, None])
def test_a_file_that_is_overwritten_while_it_is_read_raises(write_edf, monkeypatch, size):
    path = write_edf({"C3": np.zeros(60_000)})
    night, check = read_recording(path), FileStamp.check_unchanged

    def check_then_overwrite(stamp):
        check(stamp)
        path.write_bytes(path.read_bytes()[:size])
        os.utime(path, ns=(0, 0))

    monkeypatch.setattr(FileStamp, "check_unchanged", check_then_overwrite)
    with pytest.raises(ValueError, match="night.edf: the file has changed"):
        night.read_channel("C3")


def test_scoring_of_the_recorded_epochs_is_placed_around_a_pause(write_edf):
    path = write_edf(n_records=4, duration=30, stamps=[0, 30, 120, 150], kind="EDF+D")
    on_the_clock = Hypnogram(["W", "N1", None, None, "N2", "N3"])
    with pytest.warns(UserWarning, match="a pause from 60 to 120 s.*placed around"):
        night = read_recording(path, ["W", "N1", "N2", "N3"])
    assert night.replace(lights_off=1).hypnogram == on_the_clock
    assert read_recording(path, on_the_clock).hypnogram == on_the_clock
    with pytest.warns(UserWarning, match="with a pause from 60 to 120 s.*ends 90 s early"):
        read_recording(path, ["W", "N1", "N2"])


@pytest.mark.parametrize(("label", "unit"), [("C3-M2 (Imp)", "Ohm"), ("C3 Impedance", "")])
def test_an_impedance_is_not_taken_for_its_eeg(write_edf, label, unit):
    night = read_recording(write_edf({"C3-M2": RAMP, label: {"samples": -RAMP, "unit": unit}}))
    assert_allclose(night.read_channel("C3")[0], RAMP / 10)
    with pytest.warns(UserWarning, match="no known units"):
        night.read_channel(label)


def test_a_file_that_may_score_an_unscored_night_is_named(write, write_edf):
    for name in ("S1.hypno", "S1_stages.txt", "S10.txt", "S1.pdf", "S1_spindles.csv"):
        write("W\nW", name)
    with pytest.warns(UserWarning, match="but S1.hypno, S1_stages.txt may"):
        read_recording(write_edf(name="S1.edf"))
