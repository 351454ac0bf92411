"""The smoothers refuse a night that would be mostly predicted, and name one that is mostly cut."""

import re

import numpy as np
import pytest

from skl_sleep import FPCASmoother, Hypnogram, PositiveSplineSmoother, Recording, StageCurves
from skl_sleep.curves import drop_short_nights
from skl_sleep.exceptions import InventedTimeWarning

smoothers = pytest.mark.parametrize(
    "make",
    [FPCASmoother, PositiveSplineSmoother, lambda **more: FPCASmoother(output="scores", **more)],
)


def nights_of(*lengths):
    """Stage curves of nights that last these numbers of epochs."""
    rng = np.random.default_rng(0)
    scorings = [Hypnogram(rng.choice(["N2", "N3", "REM"], 100).repeat(10)[:n]) for n in lengths]
    nights = [Recording(hypnogram=h, subject=i, visit=1) for i, h in enumerate(scorings)]
    return StageCurves().transform(nights)


@smoothers
def test_nights_that_would_be_mostly_predicted_are_refused_by_name(make):
    X = nights_of(300, 300, 300, 300, 210, 150, 30)
    X.data_matrix[0, 50:230] = np.nan
    fitted = make().fit(drop_short_nights(X))
    listed = "night 'sub-6_ses-1' (90%), night 'sub-0_ses-1' (60%). Leave such nights out with "
    calls = {
        "(X)": [make().fit, make().fit_transform],
        "(X, duration=9000)": [make(duration=9000).fit, fitted.transform, fitted.score],
    }
    for arguments, steps in calls.items():
        message = f"{listed}skl_sleep.curves.drop_short_nights{arguments}"
        for step in steps:
            with pytest.raises(ValueError, match=re.escape(message)):
                step(X)


@smoothers
def test_a_nap_is_refused_and_a_night_of_four_hours_is_not(make):
    X = nights_of(960, 960, 960, 480, 40)
    smoother = make().fit(X[:4])
    assert len(smoother.transform(X[3])) == 1
    with pytest.raises(ValueError, match=r"in night 'sub-4_ses-1' \(96%\)\."):
        smoother.transform(X[4])
    with pytest.raises(ValueError, match=r"in curve 4 \(96%\)\."):
        make().fit(X.data_matrix[:, :, 2])


@smoothers
def test_nights_that_naps_cut_short_are_named(make):
    X = nights_of(40, 40, 40, 70, 400)
    for step in (make().fit, make().fit_transform, make().fit(X[:4]).transform):
        with pytest.warns(InventedTimeWarning, match=r"of night 'sub-4_ses-1' \(90%\)\.") as caught:
            step(X)
        assert len(caught) == 1
    make(duration=1200).fit_transform(X)  # a duration of the user's own cuts without a word


def test_time_that_was_filled_once_still_counts_as_predicted():
    smooth = FPCASmoother().fit_transform(nights_of(300, 300, 180))
    with pytest.raises(ValueError, match=r"in night 'sub-2_ses-1' \(55%\)\."):
        PositiveSplineSmoother(duration=12000).fit(smooth)


def test_a_step_finer_than_the_input_invents_no_time():
    assert FPCASmoother(step=10).fit_transform(nights_of(100, 100)).data_matrix.shape[1] == 300
