from html.parser import HTMLParser

import pytest

from skl_sleep.report._command import main


class Page(HTMLParser):
    """What a browser would make of a report: its tags, links, table cells and text."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.tags, self.links, self.cells, self.text = folder, [], [], set(), ""
        self.feed((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data
        if self.tags[-1:] in (["td"], ["th"]):
            self.cells.add(data)


@pytest.fixture(scope="session")
def report():
    def run(*arguments, output):
        main(["report", *map(str, arguments), "--output", str(output)])
        return Page(output)

    return run
