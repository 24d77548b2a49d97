"""A `ReconcileResult` as one HTML page."""

import functools
from collections.abc import Sequence

from beam_lp.reconciling.results import ReconcileResult
from beam_lp.reports.as_html import About, renderer
from beam_lp.reports.tables import sections
from beam_lp.reports.tables.as_json import summary_of

_MOST_ROWS = 1000  # Of each kind of change.


def page_of(about: About, result: ReconcileResult, notes: Sequence[str]) -> str:
    summary = summary_of(result)
    page = functools.partial(
        renderer("tables.html"),
        about=about,
        notes=notes,
        show=sections,
        primary_key=result.primary_key,
        sentence=" ".join(sections.remarks_on(summary)),
    )
    if sections.is_unknown(summary):
        return page(title="The tables differ", sentence=sections.UNKNOWN, edits=(), sections=())
    title = "The tables differ"
    if sections.is_equal(summary):
        title = "Nothing differs" + (" in what was compared" if result.left_out else "")
    return page(
        title=title,
        figures=sections.figures_of(summary),
        edits=sections.edits_of(summary),
        sections=list(sections.sections_of(result, _MOST_ROWS)),
    )
