"""The ``.rml`` of Philips Sleepware (Alice): XML with the changes of stage."""

from xml.etree.ElementTree import Element

import numpy as np

from ..._nights.clock import parse_clock
from ..._stages import EPOCH, name_code
from ..._utils.messages import warn
from ...exceptions import InputError, ReadingWarning
from .codings import NoStagesError
from .events import Events, parse_seconds
from .file import ScoringFile, chosen_name, xml_seconds


def recognises(file: ScoringFile) -> bool:
    return file.is_xml and (
        file.xml.tag == "patientstudy" or file.xml.find(".//stagingdata") is not None
    )


def read_events(file: ScoringFile) -> Events:
    sessions = file.xml.findall(".//sessions/session") or [Element("session")]
    if len(sessions) > 1 or len(sessions[0].findall(".//segment")) > 1:
        problem = "the recording was made in parts, and all stages are timed from the first part"
        if not file.options.without_signals:
            raise InputError(
                f"{problem}, so the later stages may not fit the signals.",
                advice="If you have checked that they fit, give hypnogram=read_hypnogram(path).",
                argument="hypnogram",
            )
        warn(f"{problem}.", ReadingWarning, source=file.path)
    staging, by_model = _staging(file)
    stages = staging.findall("stage")
    onsets = np.array([parse_seconds(stage.get("Start"), "a stage's Start") for stage in stages])
    end = sum(xml_seconds(session, "duration") for session in sessions)
    durations = np.diff(onsets, append=end if end > onsets[-1] else np.nan)
    events = Events(
        onsets,
        durations,
        [stage.get("Type", "") for stage in stages],
        parse_clock(sessions[0].findtext("recordingstart")),
        None if file.options.epoch or (onsets % EPOCH).any() else EPOCH,
        only_stages=True,
        model_labelled=by_model,
    )
    return events.with_rows(
        (xml_seconds(sessions[0], tag), 0.0, tag) for tag in ("lightsoff", "lightson")
    )


def _staging(file: ScoringFile) -> tuple[Element, bool]:
    """Find the scorer's stages, or else the program's, and tell if they are the program's.

    Each has a list per set of rules.
    """
    for whose in ("userstaging", "machinestaging"):
        lists = {
            stages.tag: stages
            for stages in file.xml.findall(f".//{whose}/*")
            if not all(np.isnan(name_code(x.get("Type", ""))) for x in stages.findall("stage"))
        }
        if not lists:
            continue
        if by_model := whose == "machinestaging":
            warn(
                "its only stages are Sleepware's automatic ones.", ReadingWarning, source=file.path
            )
        shown = [f"{x.get('StagingDisplay')}staging".lower() for x in file.xml.iter("stagingdata")]
        if file.options.column is None and shown and shown[0] in lists:
            return lists[shown[0]], by_model
        return lists[chosen_name(list(lists), file.options.column, "stagings")], by_model
    raise NoStagesError("no stages have been scored in it.")
