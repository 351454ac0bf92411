"""Deciding which channels to equalise, and by what gain.

After T. Gnassounou, R. Flamary and A. Gramfort, Convolutional Monge mapping normalization, 2023.
A night's spectrum is compared with the reference stage by stage, and not as a whole.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import firwin, resample_poly

from .._core.storable import check_shape, storable
from .._nights import Recording
from .._utils.types import Floats
from ._extraction import main_survey
from ._offsets import StageTemplate, common_means, learn_template
from ._signal.channel import Channel
from ._signal.hardware import (
    FILTERS,
    Ranges,
    compared_roll_offs,
    detect_filters,
    outside,
    usual_ranges,
)
from ._signal.plan import NightPlan, Survey, Windowing
from ._signal.spectra import apply_taps, equalising_taps, sample_spectra, spectrum_frequencies

# Of W, N1, N2, N3 and REM, the gain rests on N2 if a night has any. AR coefficients feel small
# changes of the gain, and the other stages are too easily mistaken for each other in one channel.
_TRUST = np.array([0.01, 0.01, 1.0, 0.01, 0.01])
_ODD_SHARE = 0.1  # of the training nights
_N_WINDOWS = 3000  # of a night that is to be equalised
_EDGES = np.array([0.5, 2, 4, 6, 8, 10, 12, 14, 16, 20, 25, 30])  # Hz; the bands that tell stages
# Where one filter alone is undone, the gain is 0 dB on the inner side of these frequencies.
_BELOW_LOW_PASS, _ABOVE_HIGH_PASS = (16.0, 20.0), (2.0, 3.0)  # Hz


@storable
class SiteReference(NamedTuple):
    """The spectrum of each stage at one site in a typical training night, in dB."""

    template: StageTemplate
    spectra: Floats

    @staticmethod
    def learn(
        nights: Sequence[Floats], stages: Sequence[Floats], windowing: Windowing
    ) -> "SiteReference":
        """Learn from each night's sample of spectra, and the stage of each spectrum."""
        bands = [_bands(each, windowing) for each in nights]
        template, weights = learn_template(bands, stages, _TRUST)
        return SiteReference(template, common_means(nights, weights, template.trust))

    @property
    def spectrum(self) -> Floats:
        """The stages' spectra as they count in equalising, in dB about their own mean."""
        levels = np.average(self.spectra, axis=0, weights=self.template.trust)
        return levels - levels.mean()

    def gain(self, spectra: Floats, windowing: Windowing) -> Floats:
        """Return the gain, in dB, that makes a night's sample of spectra like the reference."""
        weights = self.template.assign(_bands(spectra, windowing))
        return -self.template.offset(spectra, weights, self.spectra)

    def check(self, n_frequencies: int) -> None:
        """Refuse a reference from a file whose parts do not go together."""
        check_shape("spectra", self.spectra, len(self.template.means), n_frequencies)
        self.template.check(self.template.means.shape[-1])


class Equaliser(NamedTuple):
    """What ``ARFeatures`` has learned of its training nights' equipment."""

    reference: Floats  # a spectrum for each site
    sites: tuple[SiteReference, ...] | None  # None if version 0.2 learned it, from whole nights
    ranges: Ranges | None  # the roll-offs that need no equalising; None if all nights get it

    def applies_to(self, survey: Survey, site: int, windowing: Windowing) -> bool:
        """Tell whether a channel with this survey is equalised."""
        if survey.spectrum is None:
            return False
        return self.ranges is None or any(self._other_filters(survey, site, windowing))

    def signal(self, channel: Channel, survey: Survey, site: int, windowing: Windowing) -> Floats:
        """Return a channel's signal, band-passed and equalised."""
        spectrum = survey.spectrum
        if (
            self.sites
            and spectrum is not None
            and detect_filters(spectrum, windowing).has_empty_top
        ):
            channel = _without_images(channel, windowing.sfreq)
        gain = self._gain(channel, survey, site, windowing)
        taps = equalising_taps(gain, spectrum_frequencies(windowing), windowing.sfreq)
        return apply_taps(channel.filtered(windowing.sfreq, windowing.band), taps)

    def _gain(self, channel: Channel, survey: Survey, site: int, windowing: Windowing) -> Floats:
        sample = self.sites and sample_spectra(channel, survey.clean, windowing, _N_WINDOWS)
        if not (self.sites and sample):
            return self.reference[site] - survey.spectrum
        gain = self.sites[site].gain(sample.levels, windowing)
        if self.ranges is None:
            return gain - gain.mean()
        high_pass, low_pass = self._other_filters(survey, site, windowing)
        return _at_edges(gain, spectrum_frequencies(windowing), high_pass, low_pass)

    def _other_filters(self, survey: Survey, site: int, windowing: Windowing) -> list[bool]:
        """Tell whether a channel's high-pass, and its low-pass, differ from the usual ones."""
        ranges = (self.ranges or ())[len(FILTERS) * site :]
        return outside(compared_roll_offs(survey, windowing), ranges)


def learn_sites(plans: Sequence[NightPlan], windowing: Windowing) -> list[SiteReference | None]:
    """Learn each site's reference from the surveyed nights. It is None without a clean window."""
    references = []
    for site in range(len(windowing.sites)):
        samples = [(plan, main_survey(plan, site).sample) for plan in plans]
        levels = [sample.levels for _, sample in samples if sample]
        stages = [plan.stages(windowing.window)[sample.rows] for plan, sample in samples if sample]
        references.append(SiteReference.learn(levels, stages, windowing) if levels else None)
    return references


def common_filters(
    plans: Sequence[NightPlan], windowing: Windowing
) -> tuple[Ranges | None, list[NightPlan]]:
    """Return the roll-offs of the usual equipment, and the nights that were recorded with it.

    If there are several kinds of equipment, return None and all nights. A few odd nights are no
    second kind: they do not change the features of all the others.
    """
    sites = range(len(windowing.sites))
    nights = [
        sum((compared_roll_offs(main_survey(plan, site), windowing) for site in sites), ())
        for plan in plans
    ]
    ranges = usual_ranges(nights)
    usual = [i for i, night in enumerate(nights) if not any(outside(night, ranges))]
    if len(usual) < (1 - _ODD_SHARE) * len(nights):
        return None, list(plans)
    return usual_ranges([nights[i] for i in usual]), [plans[i] for i in usual]


def _without_images(channel: Channel, rate: float) -> Channel:
    """Resample with a longer filter than usual, if the two rates have a simple ratio.

    The usual one leaves images of the slow waves, some 70 dB down. In an empty band they outweigh
    the EEG, and equalising would raise them in its place.
    """
    ratio = Fraction(rate / channel.rate).limit_denominator(1000)
    if ratio == 1 or not math.isclose(ratio, rate / channel.rate, rel_tol=1e-12):
        return channel
    longer = max(ratio.numerator, ratio.denominator)
    taps = firwin(40 * longer + 1, 1 / longer, window=("kaiser", 12))
    samples = resample_poly(channel.samples, *ratio.as_integer_ratio(), window=taps, padtype="edge")
    return Channel(Recording(samples, rate, [channel.name]), channel.name, (0, channel.duration))


def _at_edges(gain: Floats, frequencies: Floats, high_pass: bool, low_pass: bool) -> Floats:
    """Keep a gain only towards the edges where a filter differs, so that the rest stays as it is.

    The model's training nights were not equalised, so they too kept their own spectra.
    """
    kept = np.zeros_like(gain)
    for differs, (low, high), shares in (
        (high_pass, _ABOVE_HIGH_PASS, (1, 0)),
        (low_pass, _BELOW_LOW_PASS, (0, 1)),
    ):
        level = np.interp(np.linspace(low, high, 10), frequencies, gain).mean()
        kept += differs * np.interp(frequencies, (low, high), shares) * (gain - level)
    return kept


def _bands(spectra: Floats, windowing: Windowing) -> Floats:
    """Average spectra in dB over the bands that tell stages apart, and over their neighbours."""
    frequencies = spectrum_frequencies(windowing)
    edges = _EDGES * min(1, 0.3 * windowing.sfreq / _EDGES[-1])
    inside = np.digitize(frequencies, edges)[:, None] == np.arange(1, len(edges))
    inside = inside[:, inside.any(axis=0)] if inside.any() else np.ones((len(frequencies), 1))
    return uniform_filter1d(spectra @ (inside / inside.sum(axis=0)), 3, axis=0)
