"""B-splines on an even grid."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from .._core.storable import check_shape, storable
from .._utils.types import Floats, Ints


@storable
@dataclass(frozen=True)
class Splines:
    """A cubic basis at the points of a grid, of a lower degree under four functions.

    `matrix` has the shape (points, functions). Its row ``t`` is zero except for ``bands[t]``,
    which starts in column ``first[t]``. The functions can interpolate values at as many evenly
    spaced `sites` from 0 to 1, and `from_sites` turns such values into coefficients.
    """

    matrix: Floats
    bands: Floats
    first: Ints
    sites: Floats
    from_sites: Floats

    @property
    def size(self) -> int:
        """The number of functions."""
        return self.matrix.shape[1]

    def check(self, n_points: int) -> None:
        """Refuse splines from a file whose bands do not lie within a matrix for so many points."""
        check_shape("the splines", self.bands, n_points, None)
        check_shape("the splines' first columns", self.first, n_points)
        if not 0 <= self.first.min() <= self.first.max() <= self.size - self.bands.shape[1]:
            raise ValueError("the splines' bands leave their matrix.")


def make_splines(n_points: int, size: int) -> Splines:
    """Build `size` functions, or one per point if that is fewer."""
    size = min(size, n_points)
    order = min(4, size)
    sites = np.linspace(0, 1, size)
    knots = np.concatenate([np.zeros(order), sites[2:-2], np.ones(order)])
    design = BSpline.design_matrix(np.linspace(0, 1, n_points), knots, order - 1)
    at_sites = BSpline.design_matrix(sites, knots, order - 1).toarray()
    first = design.indices[::order].astype(np.int64)
    return Splines(
        design.toarray(), design.data.reshape(-1, order), first, sites, np.linalg.inv(at_sites)
    )
