"""Downloading nights of the Sleep-EDF database."""

import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pooch

from .._tables.frames import PathLike
from .._utils.checks import check_choice, check_integer
from ..io import Recording, read_cohort
from ..io._cohort.sleep_edf import NIGHT_FILE, read_subject_sheet

_PREFIXES = {"cassette": "SC4", "telemetry": "ST7"}
_CHECKSUMS = "SHA256SUMS.txt"
# Only plain names are taken from the server's list, so that none can lead out of the cache.
_ENTRY = re.compile(
    r"^([0-9a-f]{64}) [ *]?(S[CT]-subjects\.xls|sleep-[a-z]+/[\w-]+\.edf)\s*$", re.MULTILINE
)


def fetch_sleep_edf(
    subjects: int | Iterable[int] | str,
    *,
    visits: int | Iterable[int] = (1, 2),
    study: str = "cassette",
    signals: bool = True,
    data_home: PathLike | None = None,
    base_url: str = "https://physionet.org/files/sleep-edfx/1.0.0/",
    return_participants: bool = False,
    verbose: int = 0,
) -> list[Recording] | tuple[list[Recording], pd.DataFrame]:
    """Download scored nights of Sleep-EDF Expanded from PhysioNet, and read them.

    Every file is checked against the server's list of SHA-256 checksums, and kept, so that a
    second call needs no network. This has been tried only against a local server with
    PhysioNet's layout.

    Parameters
    ----------
    subjects : int, iterable of int, or "all"
        The database's own numbers: 0 to 82 in the cassette study and 1 to 24 in the telemetry
        study, both with gaps.
    visits : int or iterable of int, default=(1, 2)
        The nights to take, where a subject has them.
    study : {"cassette", "telemetry"}, default="cassette"
        Healthy people at home, or people in hospital on a placebo and on temazepam.
    signals : bool, default=True
        Whether to fetch the signals, about 50 MB per cassette night, or only the hypnograms.
    data_home : str or path-like, optional
        The cache's folder: by default ``skl_sleep`` in the system's cache for this user. Files
        go into its folder ``sleep-edfx``.
    base_url : str
        The database's root, on PhysioNet or on a mirror.
    return_participants : bool, default=False
        Whether to return `participants` too.
    verbose : int, default=0
        Shows a progress bar for each download if positive.

    Returns
    -------
    nights : list of Recording
        By subject and visit, with their lights-off. Subjects are labelled as in the files'
        names, such as ``"SC401"``. The EEG channels are ``Fpz-Cz`` and ``Pz-Oz``, at 100 Hz.
    participants : DataFrame
        Only with `return_participants`. A row per night: ``subject``, ``visit``, ``age`` in
        years, ``sex`` (``"F"`` or ``"M"``), ``lights_off`` as a clock time and, in the telemetry
        study, ``drug``.

    Raises
    ------
    ValueError
        If a subject is not in the study, or a download does not match its checksum.
    OSError
        If a file cannot be fetched or stored.

    References
    ----------
    B. Kemp et al., IEEE Transactions on Biomedical Engineering 47(9), 2000, and
    doi:10.13026/C2X676. The data's licence, ODC-By 1.0, asks that you cite them.

    Examples
    --------
    >>> nights = fetch_sleep_edf([0, 1], verbose=1)  # doctest: +SKIP
    """
    prefix = _PREFIXES[check_choice("study", study, _PREFIXES)]
    everyone = isinstance(subjects, str) and subjects == "all"
    numbers = None if everyone else _check_numbers("subjects", subjects)
    visits = _check_numbers("visits", visits)
    home = pooch.os_cache("skl_sleep") if data_home is None else Path(data_home).expanduser()
    cache = _open_cache(home / "sleep-edfx", base_url.rstrip("/") + "/")
    fetch = partial(_fetch, cache, verbose=verbose)

    files = _choose(_list_nights(cache.registry, prefix), numbers, visits, study)
    sheet = read_subject_sheet(fetch(f"{prefix[:2]}-subjects.xls")).dropna(axis=1, how="all")
    participants = files[["subject", "visit"]].merge(sheet, how="left", validate="one_to_one")
    table = participants[["subject", "visit", "lights_off"]].copy()
    for role in ("hypnogram", "recording") if signals else ("hypnogram",):
        table[role] = [fetch(name) for name in files[role]]
    nights = read_cohort(table)
    return (nights, participants) if return_participants else nights


def _check_numbers(name: str, given: object) -> list[int]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed:
        raise ValueError(f"{name} must hold at least one number, got {given!r}.")
    return [check_integer(name, number, at_least=0) for number in listed]


def _fetch(cache: pooch.Pooch, name: str, verbose: int = 0) -> Path:
    try:
        return Path(cache.fetch(name, progressbar=bool(verbose)))
    except OSError as error:
        raise OSError(f"{cache.get_url(name)} could not be fetched: {error}") from error


def _open_cache(folder: Path, base_url: str) -> pooch.Pooch:
    """Learn the names and checksums of the server's files, from a list that is cached too."""
    listing = folder / _CHECKSUMS
    if not listing.exists():
        _fetch(pooch.Pooch(folder, base_url, {_CHECKSUMS: None}), _CHECKSUMS)
    registry = {name: digest for digest, name in _ENTRY.findall(listing.read_text("latin-1"))}
    if not {"SC-subjects.xls", "ST-subjects.xls"} <= registry.keys():
        listing.unlink()  # it may be a network's login page, which must not outlive this call
        raise ValueError(f"{base_url}{_CHECKSUMS} does not list Sleep-EDF's files: check base_url.")
    return pooch.Pooch(folder, base_url, registry)


def _list_nights(names: Iterable[str], prefix: str) -> pd.DataFrame:
    """Pair the files of a study: a row per night that has both."""
    nights: dict[tuple[str, int], dict[str, str]] = {}
    for name in sorted(names):
        match = NIGHT_FILE.fullmatch(Path(name).stem.upper())
        if match and match["subject"].startswith(prefix):
            role = "recording" if match[0].endswith("PSG") else "hypnogram"
            nights.setdefault((match["subject"], int(match["visit"])), {})[role] = name
    rows = [
        {"subject": subject, "visit": visit} | files for (subject, visit), files in nights.items()
    ]
    return pd.DataFrame(rows, columns=["subject", "visit", "recording", "hypnogram"]).dropna()


def _choose(
    nights: pd.DataFrame, subjects: list[int] | None, visits: list[int], study: str
) -> pd.DataFrame:
    numbers = np.array([int(subject[-2:]) for subject in nights["subject"]])
    known = sorted(set(numbers.tolist()))
    if unknown := sorted(set(subjects or ()) - set(known)):
        raise ValueError(f"The {study} study has no subjects {unknown}; it has {known}.")
    chosen = nights[np.isin(numbers, subjects or known) & nights["visit"].isin(visits)]
    if chosen.empty or not set(visits) <= {1, 2}:
        raise ValueError(f"visits must be among 1 and 2, and leave a night; got {visits}.")
    return chosen
