import numpy as np
import pytest
from numpy.testing import assert_allclose
from skfda import FDataGrid

from skl_sleep.metrics import warp_distortion

TIME = np.linspace(0, 1, 1001)


def test_a_parabola_in_seconds():
    warps = np.array([TIME, (TIME + TIME**2) / 2])
    table = warp_distortion(FDataGrid(60 + 3600 * warps, 60 + 3600 * TIME, sample_names="ab"))
    assert_allclose(table.loc["a"], [0, 0, 1, 1], atol=1e-9)
    assert_allclose(table.loc["b"], [120**-0.5, 0.125, 0.5, 1.5], rtol=2e-3)


@pytest.mark.parametrize("warp", [[0, 0.6, 0.5, 1], [0, 1, 2, 3], [0, 0, 0.5, 1]])
def test_other_curves_are_refused(warp):
    with pytest.raises(ValueError, match="curve 1 does not"):
        warp_distortion([[0, 0.3, 0.6, 1], warp])


def test_several_coordinates_are_refused():
    with pytest.raises(ValueError, match="one coordinate"):
        warp_distortion(FDataGrid(np.dstack([TIME, TIME]), TIME))
