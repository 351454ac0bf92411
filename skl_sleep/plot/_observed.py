"""The strip under a mean that shows how many nights stand behind it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from .._core.types import Floats, Ints

STRIP = 0.45  # inches
NIGHTS = "Nights\nobserved"


def count_observed(values: Floats) -> Ints:
    """Count, at each time, the rows of `values` that are not NaN."""
    return np.sum(~np.isnan(values), axis=0)


def add_counts(
    ax: Axes,
    times: Floats,
    counts: Sequence[Any],
    styles: Sequence[dict[str, Any]],
    label: str = NIGHTS,
) -> None:
    """Draw counts between a panel and its time axis, on an inset so that it stays one Axes."""
    _make_room(ax)
    corner: Any = ax.transAxes
    inches = ax.figure.dpi_scale_trans + ScaledTranslation(0, 0, corner)
    place = blended_transform_factory(ax.transAxes, inches)
    strip = ax.inset_axes((0, -STRIP, 1, STRIP - 0.12), transform=place, sharex=ax)
    ax.spines["bottom"].set_position(("outward", 72 * STRIP))
    for own, style in zip(counts, styles, strict=True):
        strip.plot(times, own, linewidth=1, **style)
    most = max(1, int(np.nanmax(counts)))
    strip.set(ylim=(0, 1.1 * most), yticks=[0, most], facecolor="0.95")
    strip.set_ylabel(label, fontsize="x-small")
    strip.tick_params(labelsize="x-small", bottom=False, labelbottom=False)
    strip.spines[["top", "right"]].set_visible(False)


def _make_room(ax: Axes) -> None:
    """Raise the foot of a panel that no layout engine looks after, so that its labels stay put."""
    figure: Any = ax.figure.figure
    share = STRIP * figure.dpi / ax.bbox.height
    if figure.get_layout_engine() is None and share < 0.6:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + share * height, width, (1 - share) * height))
        ax.set_in_layout(True)  # set_position has turned it off
