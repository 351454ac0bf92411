import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skl_sleep import (
    ARFeatures,
    BandPowerFeatures,
    FPCASmoother,
    HypnodensityCurves,
    ProbabilisticSleepModel,
    SleepMarkers,
    StageCurves,
)
from skl_sleep.curves import describe_nights
from skl_sleep.exceptions import DataQualityWarning
from skl_sleep.features import stack_nights

STAGES = ["W", "N1", "N2", "N3", "REM"]
CODES = np.repeat([0, 2, 0, 2, 3, 4], [5, 1, 14, 20, 10, 10])  # with one misread epoch
NIGHT = 0.9 * np.eye(5)[CODES] + 0.1 * np.random.default_rng(0).dirichlet([1] * 5, len(CODES))
TABLE = pd.DataFrame(NIGHT, columns=STAGES)
TIMES = pd.date_range("2024-03-01 23:00", periods=len(TABLE), freq="30s")
# The columns that Luna's POPS writes for each epoch.
LUNA = TABLE.set_axis(["PP_W", "PP_N1", "PP_N2", "PP_N3", "PP_R"], axis=1).sort_index(axis=1)
LUNA = LUNA.assign(ID="a", E=np.arange(1, 61), CONF=0.9, FLAG=0, PRED="W")


def test_every_stagers_layout_gives_the_same_curves():
    import yasa

    predicted = yasa.Hypnogram(np.array(STAGES)[CODES], proba=TABLE)
    nights = {"yasa": predicted, "proba": predicted.proba, "csv": predicted.proba.reset_index()}
    nights |= {"luna": LUNA, "usleep": NIGHT, "by name": TABLE.iloc[:, ::-1]}
    X = clone(HypnodensityCurves(columns=STAGES)).fit_transform(nights)
    assert (X.sample_names, X.coordinate_names) == (tuple(nights), tuple(STAGES))
    assert_allclose(X.data_matrix, [NIGHT[20:]] * 6, atol=1e-6)
    assert (describe_nights(X)[["offset", "length"]] == [600, 1200]).all(axis=None)


def test_missing_epochs_keep_their_place():
    gappy = LUNA.drop(index=[0, 1, 30])
    gappy.loc[40, gappy.columns[:5]] = np.nan
    X = HypnodensityCurves("SWS", origin="start").transform([gappy, TABLE[:10]])
    expected = np.array([NIGHT[:, 3]] * 2)
    expected[0, [0, 1, 30, 40]] = expected[1, 10:] = np.nan
    assert_allclose(X.data_matrix[:, :, 0], expected, atol=1e-6)


def test_short_epochs_have_the_same_onset():
    X = HypnodensityCurves(step=5, columns=STAGES[::-1]).transform([NIGHT[:, ::-1].repeat(6, 0)])
    assert_allclose(X.data_matrix[0, ::6], NIGHT[20:], atol=1e-6)
    assert X.grid_points[0][1] == 5


def test_a_night_without_sleep_stays_where_it_is():
    with pytest.warns(DataQualityWarning, match="no sleep.* night-2"):
        X = HypnodensityCurves().transform([TABLE, TABLE[:20]])
    assert describe_nights(X)["offset"].tolist() == [600, 0]


@pytest.mark.parametrize(
    ("X", "columns", "message"),
    [
        (TABLE, None, r"For one night, pass \[table\]"),
        (NIGHT.tolist(), STAGES, r"For one night, pass \[table\]"),
        ([], None, "an empty list"),
        ([NIGHT], None, "night-1: .* Give columns"),
        ([NIGHT.T], STAGES, r"shape \(5, 60\)"),
        ([NIGHT], [*STAGES[:4], "dream"], "columns must be names of stages"),
        ([TABLE.rename(columns={"REM": "dream"})], None, "no column for REM.* 'dream'"),
        ([TABLE, 100 * TABLE], None, "night-2: .* sum to 1, but row 0"),
        ([TABLE.assign(W=TABLE["W"] - 1, N1=TABLE["N1"] + 1)], None, "0 or more"),
        ([TABLE.assign(W=np.nan)], None, "sum to 1"),
        ([pd.concat([LUNA, LUNA.assign(ID="b")])], None, "several nights"),
        ([LUNA[::-1]], None, "in order"),
        ([TABLE.drop(range(10, 20))], None, "rows may have been dropped"),
        ([TABLE.set_axis(range(0, 900, 15))], None, "of another length"),
        ([TABLE.set_axis(TIMES[::-1])], None, "must rise"),
        ([TABLE.assign(time=range(60))], None, "may not be seconds"),
        ([LUNA.assign(E=LUNA["E"] * 10**9)], None, "at most"),
    ],
)
def test_bad_input_is_refused(X, columns, message):
    with pytest.raises(ValueError, match=message):
        HypnodensityCurves(columns=columns).fit(X)


def test_an_index_that_steps_evenly_is_passed_over():
    X = HypnodensityCurves().transform([TABLE.set_axis(TIMES), TABLE.set_axis(range(0, 1800, 30))])
    assert_allclose(X.data_matrix, [NIGHT[20:]] * 2, atol=1e-6)


def timed(table, onsets):
    """Give a table its times in each of the ways that stagers and users do."""
    elapsed = pd.to_timedelta(onsets, unit="s")
    clock = pd.Timestamp("2024-03-01 23:50") + elapsed
    return {
        "seconds": table.assign(onset=onsets),
        "minutes": table.assign(**{"time (min)": onsets / 60}),
        "named index": table.set_axis(pd.Index(onsets, name="time")),
        "elapsed": table.set_axis(elapsed),
        "clock": table.set_axis(clock),
        "text": table.assign(START=clock.strftime("%H:%M:%S")),
    }


@pytest.mark.parametrize("per_step", [1, 2, 6])
def test_rows_are_placed_by_their_times(per_step):
    fine = pd.DataFrame(NIGHT.repeat(per_step, 0), columns=STAGES)
    onsets = np.arange(len(fine)) * 30 / per_step
    kept = (onsets < 900) | (onsets >= 1050)
    X = HypnodensityCurves(origin="start").transform(timed(fine[kept], onsets[kept]))
    expected = NIGHT.copy()
    expected[30:35] = np.nan
    assert_allclose(X.data_matrix, [expected] * len(X), atol=1e-6)


def test_short_rows_are_averaged_and_long_ones_repeated():
    import yasa

    short = yasa.Hypnogram(np.array(STAGES)[CODES], freq="15s", proba=TABLE)
    step = HypnodensityCurves(origin="start")
    for table in short, TABLE.assign(duration=15), LUNA.assign(onset=15 * np.arange(60)):
        halved = step.transform([table]).data_matrix[0]
        assert_allclose(halved, (NIGHT[::2] + NIGHT[1::2]) / 2, atol=1e-6)
    doubled = step.transform([TABLE.assign(onset=60 * np.arange(60))]).data_matrix[0]
    assert_allclose(doubled, NIGHT.repeat(2, 0), atol=1e-6)


def test_rows_that_begin_late_keep_their_place_in_the_recording():
    clocks = TIMES.strftime("%H:%M:%S")
    late = [TABLE.assign(onset=100 + 30 * np.arange(60)), LUNA.assign(START=clocks)[4:]]
    X = HypnodensityCurves().transform(late)
    assert_allclose(X.data_matrix, [NIGHT[20:]] * 2, atol=1e-6)
    assert describe_nights(X)["offset"].tolist() == [700, 600]


def test_an_hour_that_the_clocks_may_have_skipped_is_refused():
    table = pd.DataFrame(np.eye(5)[[2] * 4], columns=["W", "N1", "N2", "N3", "REM"])
    table["clock"] = ["01:59:00", "01:59:30", "03:00:00", "03:00:30"]
    with pytest.raises(ValueError, match="Give the times in seconds"):
        HypnodensityCurves().fit_transform([table])


def test_fewer_stages():
    four = TABLE[["W", "REM"]].assign(Light=TABLE["N1"] + TABLE["N2"], Deep=TABLE["N3"])
    two = TABLE[["W"]].assign(Sleep=1 - TABLE["W"])
    step = HypnodensityCurves().fit([four])
    assert step.get_feature_names_out().tolist() == ["W", "LIGHT", "DEEP", "REM"]
    expected = four[["W", "Light", "Deep", "REM"]][20:]
    assert_allclose(step.transform([four]).data_matrix[0], expected, atol=1e-6)
    assert_allclose(HypnodensityCurves().transform([two]).data_matrix[0], two[20:], atol=1e-6)
    with_sum = HypnodensityCurves().transform([TABLE.assign(Sleep=two["Sleep"])])
    assert with_sum.coordinate_names == tuple(STAGES)
    with pytest.raises(ValueError, match="different sets"):
        HypnodensityCurves().fit([four, TABLE])


def test_the_sleep_model_does_not_take_it_for_features():
    model = ProbabilisticSleepModel(2, random_state=0)
    with pytest.raises(ValueError, match="HypnodensityCurves"):
        model.fit(TABLE)
    # Five relative band powers sum to 1 too, so only the names can tell.
    model.fit(NIGHT).fit(stack_nights([NIGHT], 30, feature_names=list("abcde")))
    with pytest.warns(UserWarning, match="feature names"), pytest.raises(ValueError, match="a, b"):
        model.transform(TABLE)


@pytest.mark.parametrize(
    "step",
    [FPCASmoother(), SleepMarkers(), StageCurves(), ARFeatures(order=2), BandPowerFeatures()],
    ids=repr,
)
@pytest.mark.parametrize("X", [TABLE, LUNA, NIGHT, [TABLE], {"a": NIGHT}])
def test_other_steps_refuse_it_and_name_this_one(step, X):
    with pytest.raises(ValueError, match="HypnodensityCurves"):
        step.fit(X)
