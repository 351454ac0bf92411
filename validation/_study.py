"""What the scripts of docs/studies.md share: their arguments, their nights and their printing."""

import argparse
from itertools import compress
from pathlib import Path

from _cohorts import read_public

from skl_sleep.curves import drop_short_nights, night_table


def command_line(description):
    """Return a parser with the arguments that every study takes."""
    parser = argparse.ArgumentParser(description=description.partition("\n")[0])
    parser.add_argument("cohort", type=Path, help="the folder of a public cohort")
    parser.add_argument("--only", metavar="COLUMN=VALUE", help="keep the nights with this value")
    parser.add_argument("--figure", help="where to save a figure of the result")
    return parser


def load(arguments):
    """Return the nights that the arguments choose, and a table with a row for each night."""
    nights, people = read_public(arguments.cohort)
    table = night_table(nights, people)
    if arguments.only:
        column, value = arguments.only.split("=")
        kept = table[column].astype(str) == value
        nights, table = list(compress(nights, kept)), table[kept]
    print(f"{len(nights)} nights of {table['subject'].nunique()} subjects.")
    return nights, table


def without_short_nights(nights, table, duration):
    """Return the nights and their table, without the nights that are too short to smooth."""
    nights, kept = drop_short_nights(nights, duration=duration, return_mask=True)
    if not kept.all():
        print(f"Left out as too short to smooth: {', '.join(table.index[~kept])}.")
    return nights, table[kept]


def show(title, table, *, index=False):
    print(f"\n{title}\n{table.to_string(index=index, float_format='{:.3g}'.format)}")


def in_hours(stretches):
    return ", ".join(
        f"{how} {start / 3600:.3g}-{stop / 3600:.3g}" for start, stop, how in stretches
    )
