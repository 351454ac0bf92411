"""The axes that a figure needs, and the strip that shows how many nights stand behind a mean."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation, blended_transform_factory
from numpy.typing import NDArray

from .._utils.types import Floats, Ints
from ._style import NEUTRAL

Panels: TypeAlias = Axes | NDArray[Any]
Where: TypeAlias = Axes | Sequence[Axes] | NDArray[Any] | None

_MOST_PANELS = 200
STRIP = 0.45  # the height of a strip of counts, in inches
NIGHTS = "Nights\nobserved"


def make_panels(
    ax: Where,
    shape: tuple[int, int],
    *,
    size: tuple[float, float],
    cells: Sequence[Any] | None = None,
    spare: tuple[float, float] = (0, 0),
    width_ratios: Sequence[float] | None = None,
) -> list[Axes]:
    """Return axes for some `cells` (by default all) of a grid of the given `shape`.

    They are the user's own, or divide the one that the user gave, or fill a new figure in which
    a cell measures about `size` inches, with `spare` inches for what stands beside or below.
    """
    cells = range(shape[0] * shape[1]) if cells is None else cells
    if len(cells) > _MOST_PANELS:
        raise ValueError(
            f"The figure would have {len(cells)} panels, over the limit of {_MOST_PANELS}: "
            "draw fewer states or clusters."
        )
    if ax is None:
        import matplotlib.pyplot as plt  # late, since it may start a window system

        inches = (size[0] * shape[1] + spare[0] + 0.6, size[1] * shape[0] + spare[1] + 0.6)
        ax = plt.figure(figsize=inches, layout="constrained").add_subplot()
    panels = list(np.ravel(np.asarray(ax, dtype=object)))
    if not all(isinstance(panel, Axes) for panel in panels):
        raise ValueError(f"ax must be one or more matplotlib Axes, got {type(ax).__name__}.")
    if len(panels) == 1 < len(cells) and (place := panels[0].get_subplotspec()) is not None:
        grid = place.subgridspec(*shape, width_ratios=width_ratios)
        panels[0].set_subplotspec(grid[cells[0]])
        panels += [panels[0].figure.add_subplot(grid[cell]) for cell in cells[1:]]
    if len(panels) != len(cells):
        raise ValueError(
            f"ax must be {len(cells)} Axes, or one subplot to divide; got {len(panels)}."
        )
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return panels


def wrapped(n_panels: int, most_columns: int) -> tuple[int, int]:
    """Choose the rows and columns of a grid whose last row is as full as can be."""
    n_rows = -(-n_panels // most_columns)
    return n_rows, -(-n_panels // n_rows)


def share_heights(panels: Sequence[Axes]) -> None:
    """Give panels one y range, without tying the user's axes together for good."""
    limits = np.array([panel.get_ylim() for panel in panels])
    for panel in panels:
        panel.set_ylim(limits.min(), limits.max())


def as_result(panels: Sequence[Axes]) -> Panels:
    """Return one panel as it is and several as an array, as ``pyplot.subplots`` does."""
    return panels[0] if len(panels) == 1 else np.array(panels, dtype=object)


def count_observed(values: Floats) -> Ints:
    """Count, at each time, the rows of `values` that are not NaN."""
    return np.sum(~np.isnan(values), axis=0)


def add_counts(
    ax: Axes,
    times: Floats,
    counts: Sequence[Any],
    label: str = NIGHTS,
    styles: Sequence[dict[str, Any]] = ({"color": NEUTRAL},),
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
