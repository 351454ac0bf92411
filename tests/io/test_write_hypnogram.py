import datetime as dt
import os
import sys

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skl_sleep._nights.hypnogram import make_hypnogram
from skl_sleep.exceptions import InputError
from skl_sleep.io import Hypnogram, Recording, read_hypnogram, read_recording

STAGES = ["W", "N1", "N2", "N3", "REM", None]
HYPNOGRAMS = st.builds(
    Hypnogram,
    st.lists(st.sampled_from(STAGES), min_size=1, max_size=8),
    st.sampled_from([0.5, 1, 4, 20, 20.48, 30, 60]),
    st.sampled_from([0, 10.01, -15, 21540]),
)
MARKED = "onset,duration,event\n0,60,W\n15,0,Lights off\n40,5,BAD_arm\n60,30,N1\n80,0,Lights on"


@pytest.mark.slow
@settings(max_examples=60)
@given(HYPNOGRAMS)
def test_what_is_written_reads_back_the_same(tmp_path_factory, hypnogram):
    path = tmp_path_factory.getbasetemp() / "sub-01_events.tsv"
    hypnogram.to_bids(path, overwrite=True)
    for written in (path, hypnogram.to_mne()):
        assert read_hypnogram(written) == hypnogram
    from_zero = Hypnogram(hypnogram.stages, hypnogram.epoch)
    assert read_hypnogram(from_zero.to_yasa()) == from_zero


@pytest.mark.parametrize("start", [0, 60, 45, 7, 10.01, -30, -10, -500])
def test_yasa_puts_the_stages_on_the_right_samples(start):
    hypnogram = Hypnogram(["W", "N1", "N2", "N3", "REM"], start=start)
    times = (np.arange(10 * max(30, round(start) + 150)) + 0.5) / 10
    theirs = hypnogram.to_yasa().upsample_to_data(np.zeros(len(times)), sf=10)
    np.testing.assert_array_equal(theirs, np.nan_to_num(hypnogram.codes_at(times), nan=-2))


def test_bids_events_are_as_the_specification_has_them(write):
    path = write("").with_name("sub-01_events.tsv")
    Hypnogram(["W", None], 20, 0.5).to_bids(path)
    expected = b"onset\tduration\ttrial_type\tepoch\n0.5\t20\tW\t1\n20.5\t20\tUnscored\t2\n"
    assert path.read_bytes() == expected


def test_lights_and_artefacts_are_written_too(write):
    hypnogram, path = read_hypnogram(write(MARKED)), write("", "written.tsv")
    hypnogram.to_bids(path, overwrite=True)
    assert pd.read_csv(path, sep="\t").onset.is_monotonic_increasing
    for written in (path, hypnogram.to_mne()):
        night = Recording(hypnogram=written)
        assert (night.hypnogram, night.lights_off, night.lights_on) == (hypnogram, 15, 80)
        assert night.artefacts.tolist() == [[40, 5]]


def test_a_file_is_replaced_only_on_request_and_never_in_part(write, monkeypatch):
    path = write("other events")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        Hypnogram(["W"]).to_bids(path)

    def fail(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        Hypnogram(["W"]).to_bids(path, overwrite=True)
    assert (path.read_text(), list(path.parent.iterdir())) == ("other events", [path])


def test_mne_and_yasa_place_the_stages_by_the_clock(write, write_edf):
    path = write_edf(n_records=120, annotations=[(30, None, "Lights off")])  # from 23:00:00
    night = read_recording(path, write("time,stage\n23:00:30,N1\n23:01:00,N2\n23:01:30,R", "a.csv"))
    raw = mne.io.read_raw_edf(path, verbose="error").set_annotations(night.hypnogram.to_mne())
    assert raw.annotations.onset.tolist() == [30, 60, 90]
    assert Recording.from_mne(raw, lights_off=30).hypnogram == night.hypnogram
    theirs = night.hypnogram.to_yasa()
    assert theirs.start == dt.datetime(2024, 3, 1, 23)
    for data in raw, raw.get_data():
        samples = theirs.upsample_to_data(data, sf=raw.info["sfreq"])
        assert samples[:: len(samples) // 4].tolist() == [-2, 1, 2, 4]
    assert read_recording(path, theirs).hypnogram == Hypnogram([None, "N1", "N2", "REM"])


def test_a_clock_without_a_date_is_kept(write):
    hypnogram = read_hypnogram(write("time,stage\n23:59:30,W\n00:00:00,N1"))
    for written in (hypnogram.to_mne(), hypnogram.to_yasa()):
        assert Recording(hypnogram=written, lights_off="00:00").lights_off == 30


def test_bids_refuses_a_clock_until_the_scoring_has_joined_its_signals(write, write_edf):
    hypnogram = read_hypnogram(write("time,stage\n23:00:30,N1\n23:01:00,N2"))
    path = write("", "events.tsv")
    for unaligned in (hypnogram, Recording(hypnogram=hypnogram).hypnogram):
        with pytest.raises(InputError, match="23:00:30"):
            unaligned.to_bids(path, overwrite=True)
    assert path.read_text() == ""
    Hypnogram(hypnogram.stages, hypnogram.epoch, 60).to_bids(path, overwrite=True)
    assert read_hypnogram(path).start == 60
    night = read_recording(write_edf(n_records=90), hypnogram, lights_off=30)
    Hypnogram.consensus([night.replace(subject="a").hypnogram]).to_bids(path, overwrite=True)
    assert read_hypnogram(path) == Hypnogram(["N1", "N2"], start=30)


def test_a_models_scoring_keeps_its_mark(tmp_path):
    hypnogram = make_hypnogram(np.array([0.0, 2.0]), 30, model_labelled=True)
    hypnogram.to_bids(tmp_path / "events.tsv")
    for written in (tmp_path / "events.tsv", hypnogram.to_mne(), hypnogram.to_yasa()):
        assert "model-labelled" in repr(read_hypnogram(written))


def test_yasa_counts_the_same_sleep():
    theirs = Hypnogram(np.repeat(STAGES, [2, 1, 6, 3, 2, 1]), epoch=20).to_yasa()
    assert (theirs.start, theirs.sleep_statistics()["TST"]) == (None, 4)


@pytest.mark.parametrize(("package", "extra"), [("mne", "mne"), ("yasa", "staging")])
def test_a_missing_package_is_named_with_its_command(monkeypatch, package, extra):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf"pip install .skl_sleep\[{extra}\]"):
        getattr(Hypnogram(["W"]), f"to_{package}")()
