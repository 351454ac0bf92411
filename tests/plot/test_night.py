import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from skfda import FDataGrid

from skl_sleep import plot
from skl_sleep.features import StageCurves
from skl_sleep.io import Hypnogram, Recording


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
    for which in (6, "sub-09_ses-1"):
        with pytest.raises(ValueError, match="which must be"):
            plot.night(stage_curves, which=which)
