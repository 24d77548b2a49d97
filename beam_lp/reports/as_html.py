"""What `to_json` gives, as one HTML page that needs no script and loads nothing."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from beam_lp.reports import as_text, charts
from beam_lp.reports.terminal import printable

if TYPE_CHECKING:
    import jinja2

About = Mapping[str, str | None]  # The facts under a page's title. An empty one is not shown.


@functools.cache
def _environment() -> "jinja2.Environment":
    import jinja2  # Most commands make no page, and need not wait for it.

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("beam_lp.reports"),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(as_text=as_text, charts=charts)
    return environment


def _shown(value: object) -> object:
    """Every value that a template prints passes here before it is escaped."""
    if isinstance(value, float):  # A coordinate: `as_text` has formatted all other numbers.
        return f"{value:.1f}"
    return printable(value) if type(value) is str else value  # A macro's markup is a subclass.


def _page(template: str, title: str, about: About, notes: Sequence[str], **values: object) -> str:
    page = _environment().get_template(template)
    return page.render(values, title=title, about=about, notes=notes)


def keys_page(title: str, about: About, result: dict[str, Any], notes: Sequence[str]) -> str:
    """The page of a sample, or of heavy hitters."""
    return _page("keys.html", title, about, notes, result=result)


def diff_page(about: About, result: dict[str, Any], notes: Sequence[str]) -> str:
    title, lists = "What differs, as after less before", as_text.diff_lists(result)
    if result["complete"] and not result["changes"]:
        scope = " in what was compared" if "left_out" in result else ""
        title, lists = f"Nothing differs{scope}", []
    return _page("diff.html", title, about, notes, result=result, lists=lists)


def monitor_page(about: About, records: Iterable[dict[str, Any]], threshold: float | None) -> str:
    records = sorted(records, key=lambda record: record["end"])
    changes = [record for record in records if record.get("has_previous")]
    values = {
        "readings": [record for record in records if record["kind"] == "reading"],
        "distances": [change["distance"] | {"end": change["end"]} for change in changes],
        "moves": [_row_of(change) for change in reversed(changes)],
    }
    return _page("monitor.html", "The running norm", about, (), threshold=threshold, **values)


def _row_of(change: dict[str, Any]) -> tuple[str, str, str]:
    distance = as_text.short(change["distance"]["value"])
    return as_text.clock_time(change["end"]), distance, ";  ".join(as_text.moves_of(change))
