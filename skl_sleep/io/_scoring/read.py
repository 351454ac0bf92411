"""`read_hypnogram`, and the list of the formats that it tries.

Each format is a module with two functions of a `ScoringFile`: ``recognises``, and ``read_events``,
which returns `Events`. ``epochs.py`` then makes a hypnogram of the events. To add a format, write
its module and put it in `FORMATS`.
"""

import os
from pathlib import Path

from ..._nights import Hypnogram
from ..._tables.frames import PathLike, regular_file
from ..._utils.messages import naming
from . import (
    arrays,
    bids,
    domino,
    edf,
    elan,
    luna,
    nsrr,
    objects,
    profusion,
    remlogic,
    scoringhero,
    sleepware,
    table,
    usleep,
    visbrain,
    wonambi,
    zurich,
)
from .codings import Coding, NoStagesError
from .epochs import events_hypnogram
from .events import Events, Options, check_options
from .file import ScoringFile

# The first that recognises a file reads it, so the general table comes last. XML and JSON come
# before those that split a file into rows.
FORMATS = (
    *(edf, arrays, profusion, nsrr, sleepware, wonambi, scoringhero, objects, luna),
    *(domino, elan, usleep, zurich, bids, remlogic, visbrain, table),
)
# Of the files in a folder that may hold scoring, besides EDF+ and BDF+.
SUFFIXES = frozenset(
    {".txt", ".csv", ".tsv", ".xls", ".xlsx", ".xml", ".json"}
    | {".annot", ".eannot", ".hyp", ".ids", ".rml", ".vis"}
)


def read_hypnogram(
    path: object,
    coding: Coding = None,
    epoch: float | None = None,
    column: str | int | None = None,
    *,
    encoding: str | None = None,
    timezone: str | None = None,
) -> Hypnogram:
    r"""Read sleep stages from a file, or from another library's object.

    The format is told by the content: EDF+ or BDF+ annotations; BIDS events; the exports of
    RemLogic, Noxturnal, Domino, Sleepware, Profusion and NSRR; the files of Luna, Wonambi,
    ScoringHero, Visbrain, Elan, U-Sleep and YASA; Zurich's ``.vis``; JSON; ``.npy``; a stage per
    line; or a text or Excel table, with rows by epoch, by onset and duration, by change of stage
    or by clock time.
    AASM and R&K names are known in English, German and French; S3 and S4 become N3, and movement
    time is unscored.

    Parameters
    ----------
    path : str, path-like or object
        The file. Also a list, array, series or data frame, a ``yasa.Hypnogram`` or an
        ``mne.Annotations``.
    coding : dict or str, optional
        What integer codes, or names that are not known, stand for: a dict from each to a stage, or
        to None for unscored. Or a preset: ``"aasm"`` (0 W, 1 to 3, 4 REM), ``"rk"`` (0 W, 1 to 4,
        5 REM), ``"yasa"``, ``"nsrr"``, ``"boas"``, ``"dreem"``, ``"ucddb"``, ``"dreams"`` or
        ``"dynamo"``. Integer codes are never guessed. Where the format or a side file fixes them,
        `coding` adds to those, and never overrules them in silence.
    epoch : float, optional
        Length of an epoch, in seconds. By default it is found from the file's times, and is 30 if
        there are none. With 1, bare numbers are taken for seconds, and rounded to whole ones.
    column : str or int, optional
        The name or position of the column of stages, where several could be it. In a file with
        several scorings, the name of one, such as a rater of Wonambi.
    encoding : str, optional
        Of the file's text, such as ``"cp1250"``. By default it is the one that a byte-order mark
        names, or else UTF-8, or else Windows-1252.
    timezone : str, optional
        Of a table's local clock times, such as ``"Europe/Berlin"``, or ``"UTC"`` for a clock that
        is never changed. It is needed only if the table cannot tell whether the clocks changed.

    Returns
    -------
    hypnogram : Hypnogram
        Gaps in the scoring are unscored. If the file gives clock times or marks the lights or bad
        stretches, these take effect when the hypnogram joins a :class:`Recording`.

    Raises
    ------
    InputError
        If the file is damaged, past a limit, or open to more than one reading.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "night.csv")
    ...     _ = path.write_text("onset,duration,stage\n60,30,0\n90,60,2\n")
    ...     hypnogram = read_hypnogram(path, coding="aasm")
    >>> hypnogram.stages, hypnogram.start
    (('W', 'N2', 'N2'), 60.0)
    """
    options = check_options(coding, epoch, column, encoding, timezone)
    options = options._replace(without_signals=True)
    if isinstance(path, Hypnogram):
        return path
    if isinstance(path, str | os.PathLike):
        with naming(Path(path)):
            return events_hypnogram(read_events(path, options), options, Path(path))
    with naming("hypnogram"):
        return events_hypnogram(objects.object_events(path, options), options, "hypnogram")


def read_events(path: PathLike, options: Options) -> Events:
    """Read all the events in a file, which may mark lights or artefacts without any stages."""
    with naming(Path(path)):
        file = ScoringFile(regular_file(path), options)
        for module in FORMATS:
            if module.recognises(file):
                return module.read_events(file)
        raise NoStagesError("this XML holds no scoring in a known format.")


def is_side_file(path: Path) -> bool:
    """Tell a file that comes with a night's scoring, but holds no stages itself.

    These are Visbrain's description of its codes, and Domino's exports of other things than sleep.
    """
    return visbrain.is_description(path) or domino.is_other_track(path)
