"""What a model's microstates are."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._core.unwrap import unwrap
from .._stages import STAGES
from .._utils.types import Floats
from ..psm import describe_microstates
from ..psm._describe import standard_excesses
from ._inputs import fitted_step
from ._panels import Panels, Where, as_result, make_panels
from ._style import (
    AS_TYPED,
    STAGE_COLOURS,
    add_colour_bar,
    add_legend,
    distinct_colours,
    fold,
    set_title,
)


def microstates(model: Any, *, ax: Where = None) -> Panels:
    """Draw the microstates' spectra, how common each is, and which stages it stands for.

    Spectra cover the features' band, and have a total power of 1 in it, since AR coefficients hold
    a spectrum's shape and not its height. Each is numbered, and a map shows how it differs from
    the average one. Band powers and other features get such a map of their means, and no spectra.
    The rows carry the labels of ``describe_microstates``.
    After training without scoring, there is no panel of stages.

    Parameters
    ----------
    model : estimator
        A ``ProbabilisticSleepModel``, or a pipeline that holds one.
    ax : Axes or array of Axes, optional
        One subplot to divide, or as many Axes as are returned, which leaves out the maps of
        spectra. By default a new figure.

    Returns
    -------
    axes : ndarray of Axes
        Each site's spectra or the map of means, the shares of windows and, with scoring, stages.

    Examples
    --------
    >>> from skl_sleep.datasets import make_recordings
    >>> from skl_sleep.features import ARFeatures
    >>> from skl_sleep.psm import ProbabilisticSleepModel
    >>> features = ARFeatures().fit_transform(make_recordings(1, duration=3600, random_state=0))
    >>> model = ProbabilisticSleepModel(4, random_state=0).fit(features)
    >>> [ax.get_title() for ax in microstates(model)]
    ['Spectra', 'Share of windows', 'Stages']
    """
    step = fitted_step(model, "ProbabilisticSleepModel", "stage_probabilities_")
    table = describe_microstates(step)
    means = table.filter(regex="^mean_")
    stages, weights, settings = step.stage_probabilities_, step.weights_, step._layout.settings
    spectra = unwrap(step.spectra()) if means.empty else None
    n_sites, n_maps = 0, 1
    if spectra is not None:
        has_own_axes = np.size(np.array(ax, dtype=object)) > 1
        n_sites = len(spectra.states)
        n_maps = 0 if has_own_axes else n_sites
    widths = [1.5] * n_sites + [1.1 if spectra else 1.5] * n_maps + [0.6]
    widths += [] if stages is None else [0.8]
    size = (2.6 * sum(widths) / len(widths), float(np.clip(0.18 * len(weights), 2.6, 9)))
    panels = make_panels(ax, (1, len(widths)), size=size, spare=(2.0, 0), width_ratios=widths)
    maps, bars = panels[n_sites : n_sites + n_maps], panels[n_sites + n_maps :]
    colours, rows = distinct_colours(len(weights)), np.arange(len(weights))

    if spectra is None:
        _draw_means(maps[0], step, [name.removeprefix("mean_") for name in means])
    else:
        low, high = (settings and settings.band) or (0, np.inf)
        inside = (spectra.grid >= low - 1e-9) & (spectra.grid <= high + 1e-9)
        frequencies = spectra.grid[inside]
        for site, name in enumerate(spectra.states):
            power, suffix = spectra.values[:, inside, site], f", {name}" * (n_sites > 1)
            decibels = 10 * np.log10(power / np.expand_dims(np.trapezoid(power, frequencies), 1))
            _draw_spectra(panels[site], frequencies, decibels, colours)
            set_title(panels[site], f"Spectra{suffix}")
            if maps:
                _draw_map(maps[site], frequencies, decibels - weights @ decibels, "dB")
                maps[site].set(xlim=(0, frequencies[-1]), xlabel="Frequency (Hz)")
                set_title(maps[site], f"Difference from average{suffix}")
    bars[0].barh(rows, 100 * weights, color=colours)
    bars[0].set_xlabel("Windows (%)")
    set_title(bars[0], "Share of windows")
    if stages is not None:
        _draw_stages(bars[1], stages)
    numbered = rows[:: -(-len(rows) // 50)]
    for panel in maps + bars:
        panel.set_yticks(numbered, map(str, numbered), fontsize="small")
        panel.set_ylim(len(rows) - 0.5, -0.5)
        panel.tick_params(axis="y", length=0)
    labels = [f"{fold(table['label'].iloc[k], 40)}  {k}" for k in numbered]
    panels[n_sites].set_yticks(numbered, labels, fontsize="small", **AS_TYPED)
    panels[n_sites].set_ylabel("Microstate")
    return as_result((panels[:n_sites] or maps) + bars)


def _draw_spectra(ax: Axes, frequencies: Floats, decibels: Floats, colours: list[Any]) -> None:
    """Draw the spectra, and lead a line from the end of each to its number."""
    for spectrum, colour in zip(decibels, colours, strict=True):
        ax.plot(frequencies, spectrum, color=colour, linewidth=1.1)
    ax.set(xlim=(0, frequencies[-1]), xlabel="Frequency (Hz)", ylabel="Relative density (dB)")
    for rank, k in enumerate(np.argsort(decibels[:, -1])):
        ax.annotate(
            str(k),
            (frequencies[-1], decibels[k, -1]),
            (1.14, (rank + 0.5) / max(len(decibels), 22)),
            textcoords="axes fraction",
            va="center",
            fontsize="x-small",
            arrowprops={
                "arrowstyle": "-",
                "color": "0.5",
                "ls": ":",
                "lw": 0.6,
                "relpos": (0, 0.5),
            },
        )


def _draw_means(ax: Axes, model: Any, names: list[str]) -> None:
    """Map the means less the average: in dB for band powers, else in standard deviations."""
    settings, differences = model._layout.settings, model.means_ - model.weights_ @ model.means_
    if settings and settings.kind == "band powers" and not settings.scaling:
        excesses, unit = differences * 10 / np.log(10), "dB"
    else:
        excesses, unit = standard_excesses(model), "Standard deviations"
    columns = np.arange(len(names), dtype=np.float64)
    _draw_map(ax, columns, excesses, unit)
    ax.set_xticks(columns, [fold(name, 24) for name in names], fontsize="small", **AS_TYPED)
    ax.tick_params(axis="x", labelrotation=90 * (len(names) * max(map(len, names)) > 36))
    set_title(ax, "Difference from average")


def _draw_map(ax: Axes, columns: Floats, differences: Floats, unit: str) -> None:
    reach = np.abs(differences).max() or 1.0
    half = (columns[1] - columns[0]) / 2 if len(columns) > 1 else 0.5
    extent = (columns[0] - half, columns[-1] + half, len(differences) - 0.5, -0.5)
    style: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "extent": extent}
    image = ax.imshow(differences, "RdBu_r", vmin=-reach, vmax=reach, **style)
    add_colour_bar(ax, image, unit, width=0.04)


def _draw_stages(ax: Axes, probabilities: Floats) -> None:
    rows, lefts = np.arange(len(probabilities)), probabilities.cumsum(axis=1) - probabilities
    bars = [
        ax.barh(rows, probabilities[:, k], left=lefts[:, k], color=STAGE_COLOURS[stage])[0]
        for k, stage in enumerate(STAGES)
    ]
    ax.set(xlim=(0, 1), xticks=[0, 0.5, 1], xlabel="Probability")
    set_title(ax, "Stages")
    add_legend(ax, bars, STAGES, handlelength=1)
