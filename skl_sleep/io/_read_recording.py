"""Opening a night's EDF or BDF file."""

from typing import Any

from .._tables import PathLike, naming
from ._clock import MAX_SECONDS
from ._codings import Coding
from ._edf import read_header
from ._edf_annotations import read_annotations
from ._edf_source import EdfSource
from ._recording import Recording, assemble


def read_recording(
    path: PathLike,
    hypnogram: object = None,
    scale: float | None = None,
    *,
    coding: Coding = None,
    epoch: float | None = None,
    column: str | int | None = None,
    **details: Any,
) -> Recording:
    """Open an EDF, EDF+ or BDF file as a night. Signals are read later, as they are needed.

    Pauses become NaN. A truncated file gives its whole records and a warning. Reading fails if the
    file has changed in the meantime.

    Parameters
    ----------
    path : str or path-like
        The file.
    hypnogram : path or object, optional
        Anything that :func:`read_hypnogram` reads; by default, the stages among the file's own
        annotations. Scoring that has a clock time is aligned by it. If it is shorter or longer
        than the signals by an epoch or more, a warning gives the seconds.
    scale : float, optional
        µV per unit, for the channels whose unit is not a known one of voltage. Without it they
        are taken as they are, with a warning.
    coding, epoch, column : optional
        Passed to :func:`read_hypnogram`.
    **details
        `spindles`, `artefacts`, `lights_off`, `lights_on`, `subject` and `visit`, as for
        :class:`Recording`, and `channels`: those to keep, named as for
        :meth:`Recording.read_channel`.

    Returns
    -------
    night : Recording

    Raises
    ------
    ValueError
        If a file is damaged or past a limit.

    Examples
    --------
    >>> read_recording("night.edf", "night.txt", coding="rk", lights_off="23:05")  # doctest: +SKIP
    <Recording night: 8.2 h, 12 channels, scored>
    """
    with naming(path):
        header = read_header(path)
        events, stamps = read_annotations(header)
        # Time 0 is the first sample, which may follow the header's start by part of a second. A
        # file with pauses may begin with one.
        origin = float(stamps[0]) if len(stamps) and 0 < stamps[0] < MAX_SECONDS else 0.0
        origin = 0.0 if header.has_pauses and origin >= 1 else origin
        clock = header.clock.plus(origin) if header.clock else None
        source = EdfSource(header, stamps - origin, clock, scale)
    events = events._replace(onsets=events.onsets - origin, clock=clock)
    details |= {"hypnogram": hypnogram, "coding": coding, "epoch": epoch, "column": column}
    night = assemble(source, events, str(path), **details)
    vars(night).update(_stem=header.file.path.stem)
    return night
