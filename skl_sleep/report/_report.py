"""A finished report."""

import html
import os
from collections import Counter
from pathlib import Path

from .._utils.messages import counted
from ..io import Recording
from ._draft import Draft
from ._folder import write_results
from ._formats import page_text


class Report:
    """What :func:`make_report` found. In a notebook it shows its page.

    Attributes
    ----------
    findings : list of str
        The sentences with which the page opens. It is empty if there is no finding.
    tables : dict of str to DataFrame
        The tables, by the names of their files. ``findings`` lists the whole family of tests.
    figures : dict of str to matplotlib.figure.Figure
        The figures, by the names of their files.
    nights : list of Recording
        The nights that were analysed, with any automatic scoring, for further work in Python.
    pipeline : Pipeline
        The fitted steps from nights to their clusters, if the report shows any. Otherwise they end
        in the sleep model or, in a study without EEG, in the curves of the scored stages.
    """

    def __init__(self, draft: Draft, nights: list[Recording]) -> None:
        self._draft, self.nights = draft, nights
        self.findings, self.tables, self.figures = draft.findings, draft.tables, draft.figures
        self.pipeline = next(reversed(draft.pipelines.values()))

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the page, the tables, the figures and the pipeline, either all or none.

        A pipeline that would give away one person's sleep is not written, and the page says so.

        Parameters
        ----------
        folder : str or path-like
            It is made if it does not exist.
        overwrite : bool, default=False
            Whether to replace an earlier report in that folder. No other file is ever replaced.

        Returns
        -------
        page : Path
            The file ``report.html``.
        """
        return write_results(self._draft, Path(folder).expanduser(), overwrite)

    def __repr__(self) -> str:
        lines = self.findings or [self._draft.no_finding]
        counts = Counter((analysis, why) for _, why, analysis in self._draft.left_out)
        left_out = [f"Left out of {x}: {counted(n)}. {why}" for (x, why), n in counts.items()]
        return "\n".join([f"Sleep report: {self._draft.title}", *lines, *left_out])

    def _repr_html_(self) -> str:
        # The frame keeps the page's styles and the notebook's apart.
        page, style = html.escape(page_text(self._draft)), "width: 100%; height: 80vh; border: 0"
        return f'<iframe sandbox title="Sleep report" style="{style}" srcdoc="{page}"></iframe>'
