import numpy as np
import pytest
from skfda import FDataGrid

from skl_sleep.curves import select_states, to_frame


@pytest.fixture
def X():
    values = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
    values[1, 2] = np.nan
    return FDataGrid(
        values,
        [0, 30, 90],
        sample_names=["a", "b"],
        coordinate_names=["W", "N3", "REM", "stage"],
        argument_names=["since onset"],
    )


@pytest.mark.parametrize(
    ("states", "positions"), [("N3", [1]), (["r", "Wake"], [2, 0]), ([3, "SWS"], [3, 1]), (0, [0])]
)
def test_select_states_keeps_values_and_names(X, states, positions):
    selected = select_states(X, states)
    np.testing.assert_array_equal(selected.data_matrix, X.data_matrix[:, :, positions], strict=True)
    assert selected.coordinate_names == tuple(X.coordinate_names[i] for i in positions)
    assert (selected.sample_names, selected.argument_names) == (("a", "b"), ("since onset",))
    assert not np.shares_memory(selected.data_matrix, X.data_matrix)


@pytest.mark.parametrize("states", ["N2", "deep", [], ["N3", "SWS"], 4, True, None, [None]])
def test_select_states_refuses_absent_or_repeated_states(X, states):
    with pytest.raises(ValueError, match="states must"):
        select_states(X, states)


def test_to_frame_has_a_row_per_night_and_time(X):
    table = to_frame(X)
    assert list(table.columns) == ["night", "time", "W", "N3", "REM", "stage"]
    assert table.iloc[4].tolist() == ["b", 30, 16, 17, 18, 19]
    assert table["W"].isna().tolist() == [False] * 5 + [True]
    table.iloc[0, 2] = -1
    assert X.data_matrix[0, 0, 0] == 0


def test_to_frame_numbers_curves_without_names():
    table = to_frame(np.eye(2))
    assert table.to_dict("list") == {
        "night": [0, 0, 1, 1],
        "time": [0, 1, 0, 1],
        "x0": [1, 0, 0, 1],
    }
