"""A study's findings on one page, with the tables, figures and fitted steps behind them."""

from ._make_report import make_report
from ._report import Report

__all__ = ["Report", "make_report"]
