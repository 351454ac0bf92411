import edfio
import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from skfda import FDataGrid

from skl_sleep import plot
from skl_sleep.curves import NightStretcher
from skl_sleep.features import StageCurves
from skl_sleep.io import Hypnogram, Recording, read_recording


def tick_labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def bars(ax):
    """The spans, in hours, that the hypnogram draws at each of its levels."""
    levels = dict(zip(ax.get_yticks(), tick_labels(ax), strict=True))
    drawn = [c.get_segments() for c in ax.collections if isinstance(c, LineCollection)]
    return {levels[runs[0][0, 1]]: np.array(runs)[:, :, 0] for runs in drawn if runs}


@pytest.mark.parametrize(("origin", "deep_sleep"), [("start", [1.5, 2.5]), ("onset", [1, 2])])
def test_the_hypnogram_lines_up_with_the_curves(origin, deep_sleep):
    nap_then_night = ["N3", "W", "W", "N2", None, "N3", "N3", "REM"]
    hypnogram = Hypnogram(nap_then_night, epoch=1800, start=600)
    night = Recording(hypnogram=hypnogram, lights_off=600 + 3600)
    ax = plot.night(StageCurves(["N3"], origin=origin).fit_transform([night]), night)
    np.testing.assert_allclose(bars(ax)["N3"], [deep_sleep])
    outline = np.concatenate([path.vertices for path in ax.collections[0].get_paths()])
    full = outline[outline[:, 1] > 0.99, 0]
    np.testing.assert_allclose([full.min(), full.max()], deep_sleep)
    assert ax.get_xlim() == pytest.approx((0, deep_sleep[1] + 0.5))


def test_a_stage_has_one_colour_in_its_row_and_in_the_hypnogram(stage_curves, nights):
    ax = plot.night(stage_curves, nights, which="sub-02_ses-1")
    rows = [to_hex(fill.get_facecolor()[0]) for fill in ax.collections[:5]]
    levels = [to_hex(runs.get_color()[0]) for runs in ax.collections[5:]]
    assert len(set(rows)) == 5
    assert set(zip(tick_labels(ax), rows + levels, strict=True)) == set(
        zip(["W", "N1", "N2", "N3", "REM"], rows, strict=True)
    )
    assert ax.get_title() == "sub-02_ses-1"


def test_long_curves_are_averaged_and_holes_stay_blank():
    values = np.tile([0.0, 1.0], 1000)
    values[500:700] = np.nan
    ax = plot.night(FDataGrid(values, 3.0 * np.arange(2000)))
    before, after = (path.vertices for path in ax.collections[0].get_paths())
    assert before[:, 1].max() == after[:, 1].max() == 0.5
    assert (before[:, 0].max(), after[:, 0].min()) == pytest.approx((1500 / 3600, 2100 / 3600))


def test_a_night_with_nothing_observed_still_shows_its_hypnogram(nights):
    ax = plot.night(FDataGrid(np.full(9, np.nan), 30.0 * np.arange(9)), nights[0].hypnogram)
    assert ax.get_xlim()[1] == pytest.approx(nights[0].duration / 3600)


def test_mistakes_are_named(stage_curves, nights):
    with pytest.raises(ValueError, match="hypnogram is of 'sub-03_ses-2'"):
        plot.night(stage_curves, nights[::-1])
    with pytest.raises(ValueError, match="each of the 6 nights"):
        plot.night(stage_curves, nights[:2])
    with pytest.raises(ValueError, match="no hypnogram"):
        plot.night(stage_curves, nights[0].replace(hypnogram=None))
    with pytest.raises(ValueError, match="in seconds"):
        plot.night(np.ones((1, 9)), nights[0])
    with pytest.raises(ValueError, match="spectrogram needs a Recording"):
        plot.night(stage_curves, nights[0].hypnogram, spectrogram=True)
    with pytest.raises(ValueError, match="negative values"):
        plot.night(-np.ones((1, 9)), stacked=True)
    for which in (6, "sub-09_ses-1"):
        with pytest.raises(ValueError, match="which must be"):
            plot.night(stage_curves, which=which)


def test_warped_curves_are_drawn_without_the_hypnogram_and_the_spectrogram(stage_curves, nights):
    ax = plot.night(NightStretcher().fit_transform(stage_curves), nights, spectrogram=True)
    assert tick_labels(ax) == ["W", "N1", "N2", "N3", "REM"]
    assert (bars(ax), ax.child_axes) == ({}, [])
    assert ax.get_title() == "sub-01_ses-1 (no hypnogram: time is warped)"


def test_the_hypnogram_goes_on_after_curves_that_end_at_the_final_awakening():
    hypnogram = Hypnogram(["W", "N2", "N2", "W", "W"], epoch=1800)
    ax = plot.night(StageCurves("N2").transform([hypnogram]), hypnogram)
    assert ax.collections[0].get_paths()[0].vertices[:, 0].max() == pytest.approx(1)
    np.testing.assert_allclose(bars(ax)["W"][-1], [1, 2])
    assert ax.get_xlim() == pytest.approx((0, 2))


def test_stacked_layers_are_as_thick_as_their_probabilities():
    X = FDataGrid([[[0.5, 0.2, 0.3]] * 4], 30.0 * np.arange(4), coordinate_names=["N3", "W", "REM"])
    ax = plot.night(X, stacked=True)
    tops = [layer.get_paths()[0].vertices[:, 1].max() for layer in ax.collections]
    read = np.interp(tops, ax.get_yticks(), list(map(float, tick_labels(ax))))
    np.testing.assert_allclose(read, [1, 0.8, 0.5])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["W", "REM", "N3"]


@pytest.mark.parametrize("scored", [True, False])
def test_the_spectrogram_is_on_the_curves_clock(scored):
    time = np.arange(900 * 100) / 100
    eeg = 20 * np.sin(2 * np.pi * np.where((time >= 600) & (time < 720), 2, 10) * time)
    eeg[-3000:] = 0
    stages = ["W"] * 10 + ["N2"] * 10 + ["N3"] * 4 + ["N2"] * 6
    night = Recording([0 * eeg, eeg], 100, ["EMG", "C4"], stages, lights_off=60)
    X = StageCurves().fit_transform([night])
    ax = plot.night(X, night if scored else night.replace(hypnogram=None), spectrogram=True)
    (image,) = ax.child_axes[0].images
    power, edges = image.get_array(), 3600 * np.linspace(*image.get_extent()[:2], 31)
    slow = np.flatnonzero(power.argmax(axis=0) == 8)  # 2 Hz, in steps of 0.25
    assert edges[[slow[0], slow[-1] + 1]] == pytest.approx([300, 420])
    assert 0.25 * np.sum(10 ** (power[:, 0] / 10)) == pytest.approx(20**2 / 2, rel=1e-3)
    assert power.mask[:, -1].all()
    assert ax.child_axes[0].get_xlim() == ax.get_xlim() == pytest.approx((0, 600 / 3600))


def test_another_subjects_hypnogram_is_refused_without_visits_too(nights):
    unordered = [Recording(hypnogram=one.hypnogram, subject=one.subject) for one in nights]
    X = StageCurves().transform(unordered)
    with pytest.raises(ValueError, match="hypnogram is of 'sub-03_run-1'"):
        plot.night(X, unordered[::-1])
    assert plot.night(X, unordered[1], which=1).get_title() == "sub-01_run-2"


def test_the_hypnogram_of_another_file_is_refused(tmp_path):
    for name in ("left", "right"):
        signal = edfio.EdfSignal(np.sin(np.arange(6000)), 100, label="C3", physical_dimension="uV")
        edfio.Edf([signal]).write(tmp_path / f"{name}.edf")
    paths = sorted(tmp_path.iterdir())
    files = [read_recording(path, hypnogram=Hypnogram(["N2", "N3"])) for path in paths]
    X = StageCurves().transform(files)
    with pytest.raises(ValueError, match="those of 'left', but the hypnogram is of 'right'"):
        plot.night(X, files[::-1])
    assert plot.night(X, files, which=1).get_title() == "right"
