"""The XML of Compumedics Profusion: a code for each epoch, beside events like NSRR's."""

from xml.etree.ElementTree import Element

from . import nsrr
from .codings import PRESETS, listed_codes
from .events import Events
from .file import ScoringFile, fixed_codes


def recognises(file: ScoringFile) -> bool:
    return file.is_xml and bool(_stage_lists(file.xml))


def read_events(file: ScoringFile) -> Events:
    if len(lists := _stage_lists(file.xml)) > 1:
        raise ValueError(f"there are {len(lists)} lists of stages, and one is expected.")
    labels = [(stage.text or "").strip() for stage in lists[0]]
    # In Profusion's export for NSRR, 10 is an artefact. In its others it may be wake.
    codes = PRESETS["nsrr" if file.xml.tag == "cmpstudyconfig" else "rk"]
    lookup = fixed_codes(codes, labels, file)
    return nsrr.read_events(file)._replace(listed=listed_codes(labels, lookup))


def _stage_lists(root: Element) -> list[list[Element]]:
    return [stages for one in root.iter("sleepstages") if (stages := one.findall("sleepstage"))]
