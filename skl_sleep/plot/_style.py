"""What all figures share: colours, hours on the axis, and what labels and titles say."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from .._core.record import TIME_NAMES
from .._core.unwrap import Curves
from .._nights.cycles import name_periods
from .._stages import STAGE_NAMES
from .._utils.types import Floats
from ..curves import NightStretcher

# From the palettes of Okabe and Ito and of Paul Tol, made for colour-blind readers. Groups get
# other colours than the stages, so that neither is taken for the other.
STAGE_COLOURS = {"W": "#E69F00", "N1": "#56B4E9", "N2": "#0072B2", "N3": "#221155"}
STAGE_COLOURS |= {"REM": "#CC79A7", "LIGHT": "#56B4E9", "DEEP": "#221155"}
STAGE_COLOURS |= {"NREM": "#0072B2", "SLEEP": "#0072B2"}
_GROUP_COLOURS = ("#44AA99", "#882255", "#999933", "#222222", "#999999")
_DASHES = ("-", "--", ":", "-.")
NEUTRAL = "#444444"

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}  # so that "$" starts no formula

_MOST_VERTICES = 50_000  # a larger bundle becomes an image in a PDF or an SVG file
_SHORTEST_SPAN_IN_SECONDS = 48  # an unnamed grid that is shorter is in hours, or from 0 to 1


def state_colour(state: str | None) -> str:
    """Give a stage its colour, and any other state grey."""
    return STAGE_COLOURS.get(state or "", NEUTRAL)


def group_style(index: int) -> dict[str, Any]:
    """Give each of up to 20 groups a line of its own."""
    turn, colour = divmod(index, len(_GROUP_COLOURS))
    return {"color": _GROUP_COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


def distinct_colours(n_colours: int) -> list[Any]:
    """Run from red to blue, as microstates do from wake to deep sleep, paling every second one."""
    colours = colormaps["turbo_r"](np.linspace(0.03, 0.97, n_colours))[:, :3]
    colours[::2] *= 0.85
    colours[1::2] = 0.3 + 0.7 * colours[1::2]
    return list(map(tuple, colours))


def time_axis(ax: Axes, curves: Curves, *, labelled: bool = True) -> Floats:
    """Set up the x axis for the curves, and return their grid in its unit."""
    unit, label = time_unit(curves)
    times = curves.grid / unit
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    if curves.record.periods:
        ax.set_xticks(*mark_periods(ax, np.array(curves.record.periods) / unit))
        ax.tick_params(axis="x", length=0, labelsize="x-small")
    ax.set_xlim(times[0], times[-1])
    if labelled:
        ax.set_xlabel(label, **AS_TYPED)
    return times


def mark_periods(ax: Axes, edges: Floats) -> tuple[Floats, list[str]]:
    """Shade the REM periods, and return the middle and the name of each period.

    The names lie on two lines, so that a short REM period's name does not run into the others.
    """
    for start, stop in zip(edges[1::2], edges[2::2], strict=False):
        ax.axvspan(start, stop, color=STAGE_COLOURS["REM"], alpha=0.18, linewidth=0, zorder=0)
    periods = name_periods(len(edges) - 1)
    names = [f"NREM {cycle}\n" if kind == "NREM" else f"\nREM {cycle}" for cycle, kind in periods]
    return (edges[:-1] + edges[1:]) / 2, names


def draw_bundle(ax: Axes, times: Floats, rows: Floats, colour: str) -> None:
    """Draw many curves, each the fainter the more there are."""
    lines = np.stack(np.broadcast_arrays(times, rows), axis=-1)
    alpha = float(np.clip(2.4 / max(1, len(rows)) ** 0.7, 0.015, 0.6))
    bundle = LineCollection(list(lines), colors=colour, alpha=alpha, linewidths=0.7)
    bundle.set_rasterized(rows.size > _MOST_VERTICES)
    ax.add_collection(bundle)
    ax.autoscale_view(scalex=False)


def draw_with_mean(
    ax: Axes, times: Floats, rows: Floats, colour: str, mean: Floats | None = None
) -> None:
    """Draw a bundle of curves under their mean, or under `mean` where any curve has a value."""
    draw_bundle(ax, times, rows, colour)
    own = pd.DataFrame(rows).mean().to_numpy()
    shown = own if mean is None else np.where(np.isnan(own), np.nan, mean)
    halo = withStroke(linewidth=3.6, foreground="white")
    ax.plot(times, shown, color=colour, linewidth=2, path_effects=[halo])


def fit_heights(ax: Axes, heights: Floats) -> None:
    """Fit the y axis to these heights, and not to the wide bands of the last few nights."""
    heights = heights[~np.isnan(heights)]
    if len(heights) and (margin := 0.05 * np.ptp(heights)) > 1e-9:
        ax.set_ylim(heights.min() - margin, heights.max() + margin)


def set_title(ax: Axes, title: str, width: int = 32) -> None:
    """Name a panel, in lines of at most `width` characters."""
    ax.set_title(fold(title, width), fontsize="medium", **AS_TYPED)


def set_quantity(ax: Axes, label: str, width: int = 20) -> None:
    """Name the y axis, in lines of at most `width` characters."""
    ax.set_ylabel(fold(label, width), **AS_TYPED)


def add_colour_bar(ax: Axes, image: ScalarMappable, label: str, *, width: float) -> None:
    """Add a colour bar on the right, without moving the panel. `width` is a share of its width."""
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1 + width, 0, width, 1)))
    bar.set_label(label, fontsize="small")
    bar.ax.tick_params(labelsize="small")


def add_legend(ax: Axes, handles: Sequence[Artist], labels: Sequence[str], **options: Any) -> None:
    """Add a legend, beside the panel unless `options` has a ``loc``.

    It also shows labels that start with ``_``, which matplotlib would hide.
    """
    if "loc" not in options:
        options |= {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 1.5} | options
    legend = ax.legend(handles, ["label"] * len(labels), **style)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **AS_TYPED)


def time_unit(curves: Curves) -> tuple[float, str]:
    """Find what divides the grid to give hours, and the axis's label.

    A grid that is evidently not in seconds is shown as it is. Warped time is no time since
    anything, so it is named for what was done to it. Time 0 is called lights-off only if all the
    nights are known to have that mark.
    """
    name = curves.time_name
    is_marked = {facts.bounds[0] for facts in curves.facts} == {"lights"}
    if name == TIME_NAMES["lights-off"] and not is_marked:
        name = "time since the night's start (s)"
    if name is None:
        in_seconds = np.ptp(curves.grid) > _SHORTEST_SPAN_IN_SECONDS
        unit, label = (3600.0, "Time (h)") if in_seconds else (1.0, "Time")
    elif name.endswith("(s)"):
        unit, label = 3600.0, name[0].upper() + name[1:].removesuffix("(s)") + "(h)"
    else:
        unit, label = 1.0, name
    if curves.record.periods:
        label = "Cycle time" + ", aligned" * (len(curves.record.warping) > 1)
    elif steps := curves.record.warping:
        done = ["stretched" if step == NightStretcher.__name__ else "aligned" for step in steps]
        time = "time (h)" if unit != 1 else name or "time"
        label = f"{', '.join(dict.fromkeys(done)).capitalize()} {time}"
    return unit, label


def are_probabilities(curves: Curves) -> bool:
    """Tell by the record or, without one, by whether these are stages between 0 and 1."""
    if (known := curves.record.coordinates) is not None:
        return known.kind == "probabilities" and not known.scaling
    is_outside = (curves.values < 0).any() or (curves.values > 1).any()
    return set(curves.states) <= set(STAGE_NAMES) and not is_outside


def quantities(curves: Curves) -> list[str]:
    """Name what each state's curve measures, with its unit where that is known."""
    known, form = curves.record.coordinates, "{}"
    if are_probabilities(curves):
        form = "P({})"
    elif known and known.scaling:
        form = f"{{}}, {known.scaling} by night"
    elif known and known.kind == "band powers":
        form = "{} (ln µV²)"
    elif curves.record.warping and curves.states == ("shift",) and time_unit(curves)[0] != 1:
        form = "Shift (s)"
    return [form.format(state) if state else "Value" for state in curves.states]


def fold(text: str, width: int) -> str:
    """Break lines that are too long, so that a label does not run into its neighbour."""
    return "\n".join(
        textwrap.fill(line, width, break_on_hyphens=False) for line in text.split("\n")
    )
