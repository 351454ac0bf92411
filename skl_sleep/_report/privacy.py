"""Taking folders and the cells of unread files out of messages, since a report is passed on."""

import os
import re

_SEPARATOR = re.compile(r"[/\\]")
# The study is read by its absolute path, so that the start of a path in a message can be found.
_ROOT = re.compile(r"""(?<![^\s'"(\[=])(?:[A-Za-z]:)?[/\\]+(?=\S)""")
_ENDING = r"\.[A-Za-z]\w{1,4}\b"
# The readers give relative paths only in lists of files.
_FOLDERS_IN_A_LIST = re.compile(
    rf"(: |Any of |{_ENDING}, |{_ENDING} \()(?:(?!: |Any of |{_ENDING}(?:, | \(|\))).)*[/\\]"
    rf"(?=[^/\\:]*{_ENDING})"
)
_FOLDERS_OF_SKIPPED_FILES = re.compile(r"^(  Likewise \d+ more: |- \d+ more, [^:]*: ).*[/\\]")
# Quoted text, or else the library's own list of choices, which stays.
_QUOTED = re.compile(r"""(?<!\w)(['"])(?:\\.|(?!\1).)*(?:\1|$)|(?P<choices>or one of \[.*?\])""")


def for_sharing(message: str) -> str:
    """Return a message that names its files without their folders.

    The reason why a file could not be read loses what it quotes, too. Such a file may be no
    scoring at all, but a list of patients.
    """
    lines = []
    for line in message.split("\n"):
        line = _FOLDERS_IN_A_LIST.sub(r"\1", _without_absolute_folders(line))
        line = _FOLDERS_OF_SKIPPED_FILES.sub(r"\1", line)
        if line.startswith("- "):
            line = _QUOTED.sub(lambda match: match["choices"] or "'...'", line)
        lines.append(line)
    return "\n".join(lines)


def _without_absolute_folders(line: str) -> str:
    kept = ""
    while root := _ROOT.search(line):
        kept, path = kept + line[: root.start()], line[root.start() :]
        line = path[_length_of_folders(path) :]
        if line.endswith(" ...") and ": " not in line and not _SEPARATOR.search(line):
            line = "..."  # a long message may have been cut off within a folder's name
    return kept + line


def _length_of_folders(text: str) -> int:
    """Count the characters before the file's name, in a text that begins with an absolute path.

    A folder's name may hold spaces and punctuation, so the disk is asked where the path ends. A
    message about a file that does not exist puts a colon after it.
    """
    length = 0
    for separator in _SEPARATOR.finditer(text):
        folder, name = text[:length], text[length : separator.start()]
        if not os.path.isdir(folder + name):
            ends = (gap.start() for gap in re.finditer(r"\W", name))
            if ": " in name or any(os.path.isfile(folder + name[:end]) for end in ends):
                break
        length = separator.end()
    return length
