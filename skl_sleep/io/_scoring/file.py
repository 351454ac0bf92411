"""A file that may hold scoring, parsed at most once however many formats look at it."""

import io
import json
import re
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from defusedxml import DTDForbidden, ElementTree

from ..._tables.cells import MAX_ROWS, file_text, is_workbook
from ..._tables.frames import Table, read_bytes, split_table
from .._tables.layout import is_heading
from .events import Options

MAX_DEPTH = 32
# A bracket may also open a title, such as "[Hypnogram]".
_JSON_OPENING = re.compile(r'\s*(?:\{|\[\s*(?:[\[\]{"]|null|NaN|-?[\d.]+\s*[,\]]))')


@dataclass
class ScoringFile:
    """A path, the user's options, and the file's content in the forms that formats need."""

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
        heading = partial(is_heading, column=self.options.column)
        return split_table(self.content, heading, self.options.encoding)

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
        return split_table(text.encode(), partial(is_heading, column=self.options.column), "utf-8")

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
