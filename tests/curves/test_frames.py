import io

import numpy as np
import pandas as pd
import pytest
from skfda import FDataGrid

from skl_sleep import FPCASmoother, Hypnogram, NightStretcher, Recording, SleepMarkers, StageCurves
from skl_sleep.curves import describe_nights, from_frame, to_frame


@pytest.fixture(scope="module")
def X():
    stages = ["N2", "N3", "?", "N3", "REM", "REM", "W", "N2"]
    ids = [("07", 2, 8), ("07", 1, 8), ("03", None, 7)]
    nights = [Recording(hypnogram=Hypnogram(stages[:n]), subject=s, visit=v) for s, v, n in ids]
    return StageCurves().transform(nights)


def assert_same(found, expected):
    np.testing.assert_array_equal(found.data_matrix, expected.data_matrix, strict=True)
    np.testing.assert_array_equal(found.grid_points, expected.grid_points)
    for labels in ("sample_names", "coordinate_names", "argument_names"):
        assert getattr(found, labels) == getattr(expected, labels)


@pytest.mark.parametrize("options", [{}, {"ids": True, "observed": True}])
def test_from_frame_undoes_to_frame(X, options):
    unnamed = FDataGrid(np.eye(3), [0.0, 1, 5], coordinate_names=["N3"])
    for grid in (X, unnamed):
        assert_same(from_frame(to_frame(grid, **options)), grid)


def test_ids_and_filled_time_are_listed_and_survive_a_file(X):
    smooth = FPCASmoother().fit_transform(X)
    table = to_frame(smooth, ids=True, observed=True)
    assert table["subject"].tolist() == ["07"] * 16 + ["03"] * 8
    assert table["visit"].fillna(0).tolist() == [2] * 8 + [1] * 8 + [0] * 8
    np.testing.assert_array_equal(table["observed"], ~np.isnan(X.data_matrix[:, :, 0]).ravel())
    file = io.StringIO(table.to_csv(index=False))
    again = from_frame(pd.read_csv(file), origin="onset")
    assert_same(again.round(6), smooth.round(6))
    assert describe_nights(again)["observed"].tolist() == [7 / 8, 7 / 8, 5 / 8]


def test_rows_may_be_absent_and_in_any_order(X):
    table = to_frame(X).dropna().sort_values("time", ascending=False, kind="stable")
    table["time"] = pd.to_timedelta(table["time"], unit="s")
    np.testing.assert_array_equal(
        from_frame(table).data_matrix, np.delete(X.data_matrix, 2, axis=1)
    )


@pytest.mark.parametrize("column", ["night", "visit"])
def test_subjects_name_the_nights(column):
    table = pd.DataFrame({"subject": ["a", "a", "sub-b"], column: [1, 2, 1], "time": 0, "N3": 1})
    assert from_frame(table).sample_names == ("sub-a_ses-1", "sub-a_ses-2", "sub-b_ses-1")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(columns="time"), "a column 'time'"),
        (lambda t: t.iloc[:0], "0 rows"),
        (lambda t: t.assign(night="one"), "several rows for the night 'one' at the time 0"),
        (lambda t: t.assign(sex="F"), "no numbers in 'sex'"),
        (lambda t: t.assign(time="22:00"), "seconds since"),
        (lambda t: t.assign(observed="no"), "True or False"),
        (lambda t: t.assign(night=t["night"].shift()), "neither a night nor a subject"),
    ],
)
def test_a_bad_table_is_explained(X, change, message):
    with pytest.raises(ValueError, match=message):
        from_frame(change(to_frame(X)))


def test_an_index_is_never_taken_for_a_state(X):
    table = to_frame(X, ids=True)
    for changed in pd.read_csv(io.StringIO(table.to_csv())), table.set_index(["night", "time"]):
        found = from_frame(changed)
        assert (found.sample_names, found.coordinate_names) == (X.sample_names, X.coordinate_names)
        np.testing.assert_array_equal(found.data_matrix, X.data_matrix)


def test_a_visit_completes_a_name_without_one():
    table = pd.DataFrame({"night": "sub-07", "visit": [1, 2], "time": 0, "N3": 0.5})
    assert from_frame(table).sample_names == ("sub-07_ses-1", "sub-07_ses-2")


@pytest.mark.parametrize("column", ["subject", "visit"])
def test_a_label_that_contradicts_the_nights_name_is_refused(column):
    table = pd.DataFrame({"night": "sub-07_ses-01", "time": [0, 30], "N3": 0.5})
    assert from_frame(table.assign(subject=7, visit=1)).sample_names == ("sub-07_ses-01",)
    with pytest.raises(ValueError, match=f"night 'sub-07_ses-01' the {column} 2, which is not"):
        from_frame(table.assign(**{column: 2}))


def test_a_table_remembers_that_time_was_stretched():
    nights = [Hypnogram(["N2", "W", "N2", "N3"] * n) for n in (50, 60)]
    stretched = NightStretcher().fit_transform(StageCurves().transform(nights))
    markers = SleepMarkers().set_output(transform="pandas")
    assert markers.fit_transform(from_frame(to_frame(stretched)))["tsp"].isna().all()
