"""What every format works with: a file, and the ways in which the user's options apply to it."""

import io
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import DTDForbidden, ElementTree

from ..._stages import STAGE_NAMES, WAKE, name_code
from ..._tables.cells import MAX_ROWS, cell_text, file_text, is_workbook
from ..._tables.frames import Table, column_key, read_bytes, split_table
from ..._utils.messages import warn
from ...exceptions import InputError, ReadingWarning
from .codings import Lookup, check_coding, label_key
from .events import Options, parse_seconds
from .table_columns import Name, role

_Name = TypeVar("_Name", bound=Name)

MAX_DEPTH = 32
# A bracket may also open a title, such as "[Hypnogram]".
_JSON_OPENING = re.compile(r'\s*(?:\{|\[\s*(?:[\[\]{"]|null|NaN|-?[\d.]+\s*[,\]]))')


@dataclass
class ScoringFile:
    """A path, the user's options, and the content, of which each form is parsed at most once."""

    path: Path
    options: Options

    @cached_property
    def content(self) -> bytes:
        """The bytes."""
        return read_bytes(self.path)

    @cached_property
    def text(self) -> str:
        """The text; empty for a workbook."""
        return "" if is_workbook(self.content) else file_text(self.content, self.options.encoding)

    @cached_property
    def table(self) -> Table:
        """The rows of cells, under their header if there is one."""
        table = split_table(self.content, self._is_heading, self.options.encoding)
        words = {x for x in table.header if name_code(x) >= 0 and x != self.options.column}
        if not (words and _is_a_stage_here(words, table)):
            return table
        return split_table(
            self.content, lambda x: x not in words and self._is_heading(x), self.options.encoding
        )

    def _is_heading(self, cell: str) -> bool:
        column = self.options.column
        asked_for = isinstance(column, str) and column_key(cell) == column_key(column)
        return bool(cell) and (asked_for or (len(cell) < 60 and role(cell) is not None))

    @property
    def head(self) -> str:
        """The beginning of the text, where a format names itself."""
        return self.text[:10_000]

    def table_from(self, first_line: str) -> Table:
        """Split only the text from the first line that begins with a pattern.

        A long header of other lines would mislead the search for the separator.
        """
        if not (found := re.search(f"(?im)^(?:{first_line})", self.text)):
            raise ValueError("there are no rows of data.")
        text = "\n" * self.text.count("\n", 0, found.start()) + self.text[found.start() :]
        return split_table(text.encode(), self._is_heading, "utf-8")

    @property
    def is_json(self) -> bool:
        """Whether the name or the text says JSON."""
        named = self.path.suffix.lower() == ".json"
        return not self.is_xml and (named or bool(_JSON_OPENING.match(self.text)))

    @cached_property
    def json(self) -> Any:
        """The parsed JSON."""
        if sum(map(self.text.count, ",[{")) > 2 * MAX_ROWS:
            raise ValueError(f"JSON with more than {2 * MAX_ROWS:,} values is refused.")
        try:
            return json.loads(self.text)
        except RecursionError:
            raise ValueError("this JSON is nested too deeply.") from None
        except ValueError as error:
            raise ValueError(f"the JSON is damaged: {error}.") from None

    @property
    def is_xml(self) -> bool:
        """Whether the text is XML, and not a table whose title begins with ``<``."""
        text = self.text.lstrip()
        return text.startswith("<") and (self.path.suffix.lower() == ".xml" or "</" in text)

    @cached_property
    def xml(self) -> Element:
        """The root element, with all tags in lower case and without their namespaces."""
        stream, depth = io.StringIO(self.text.lstrip()), 0
        steps = ElementTree.iterparse(stream, ("start", "end"), forbid_dtd=True)
        try:
            for n_steps, (step, element) in enumerate(steps):
                element.tag = element.tag.rpartition("}")[2].lower()
                depth += 1 if step == "start" else -1
                if depth > MAX_DEPTH:
                    raise ValueError(f"XML nested deeper than {MAX_DEPTH} levels is refused.")
                if n_steps >= 2 * MAX_ROWS:
                    raise ValueError(f"XML with more than {MAX_ROWS:,} elements is refused.")
        except DTDForbidden:
            raise ValueError("XML with a DOCTYPE can declare entities, and is refused.") from None
        except ElementTree.ParseError as error:
            raise ValueError(f"the XML is damaged: {error}.") from None
        return element


def _is_a_stage_here(words: set[str], table: Table) -> bool:
    """Tell whether ``Sleep``, which may also head a column, is a stage among the rows."""
    below = {cell for row in table.rows for cell in row}
    only_wake = all(name_code(cell) == WAKE for cell in below)
    return only_wake or bool(words & below) or any(name_code(line) >= 0 for line in table.title)


def xml_seconds(element: Element, tag: str) -> float:
    """Read the seconds in a child of `element`; NaN if it is blank or is not there."""
    return parse_seconds(element.findtext(tag), f"the {tag} of a <{element.tag}>")


def chosen_name(
    names: list[_Name], column: Name | None, what: str, argument: str = "column"
) -> _Name:
    """Return the name that `column` gives, in any spelling or by position, or the only name."""
    if column is None:
        found = names
    elif isinstance(column, int):
        found = names[column:][:1] if column >= -len(names) else []
    else:
        found = [name for name in names if name == column]
        found = found or [name for name in names if column_key(name) == column_key(column)]
    if len(found) != 1:
        problem = "it holds several" if column is None else f"{column!r} is not one of its"
        advice = f"Give one of them as {argument}."
        raise InputError(f"{problem} {what}: {names}.", advice=advice, argument=argument)
    return found[0]


def fixed_codes(
    coding: Mapping[Any, str | None], labels: Iterable[str], file: ScoringFile
) -> Lookup:
    """Add the user's coding to a format's own.

    Where they differ on one of `labels`, there is a warning. The user's dict is then followed, but
    a preset is not, since it may be meant for a cohort's other files.
    """
    own, options = check_coding(coding), file.options
    if clash := _clash(own, labels, options):
        warn(
            f"in this format {clash}. The {'format' if options.preset else 'coding'} is followed.",
            ReadingWarning,
            source=file.path,
            advice="To overrule the format, give coding as a dict." if options.preset else "",
            argument="coding",
        )
    return {**options.lookup, **own} if options.preset else {**own, **options.lookup}


def explained_codes(own: Lookup, labels: Iterable[str], options: Options, source: str) -> Lookup:
    """Add the user's coding to the codes that `source` explains, and refuse it if they differ."""
    if clash := _clash(own, labels, options):
        advice = "Leave coding out, or correct one of the two."
        raise InputError(f"by {source}, {clash}.", advice=advice, argument="coding")
    return {**own, **options.lookup}


def _clash(own: Lookup, labels: Iterable[str], options: Options) -> str | None:
    """Describe the first label that the user's coding reads differently."""
    for key in map(label_key, dict.fromkeys(labels)):
        if key in own and key in options.lookup:
            codes = own[key], options.lookup[key]
            ours, theirs = ("unscored" if np.isnan(x) else STAGE_NAMES[int(x)] for x in codes)
            # A dict may well say that, for instance, movement counts as wake.
            if ours != theirs and (options.preset or own[key] >= 0):
                return f"{cell_text(key)} is {ours}, but the coding says {theirs}"
    return None
