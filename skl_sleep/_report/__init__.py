"""The command ``skl-sleep report``. Its steps are in `command.make_report`."""

from .command import main

__all__ = ["main"]
