"""What `to_json` gives, as one HTML page that needs no script and loads nothing."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from beam_lp.core.errors import printable
from beam_lp.reports import as_text, charts
from beam_lp.reports.as_text import clock_time, moves_of, short

About = Mapping[str, str | None]  # The facts under a page's title. An empty one is not shown.


@functools.cache
def renderer(template: str) -> Callable[..., str]:
    import jinja2  # Most commands make no page, and need not wait for it.

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("beam_lp.reports"),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(as_text=as_text, charts=charts)
    page = environment.get_template(template)
    return functools.partial(page.render, notes=(), sentence="", figures=(), lists=(), groups=())


def _shown(value: object) -> object:
    """Every value that a template prints passes here before it is escaped."""
    if isinstance(value, float):  # A coordinate: `as_text` has formatted all other numbers.
        return f"{value:.1f}"
    return printable(value) if type(value) is str else value  # A macro's markup is a subclass.


def keys_page(title: str, about: About, result: dict[str, Any], notes: Sequence[str]) -> str:
    """The page of a sample, or of heavy hitters."""
    page = functools.partial(renderer("page.html"), title=title, about=about, notes=notes)
    if "groups" in result:
        groups = [
            (
                as_text.group_of(each),
                _sentence(each),
                [("", each["items"])] if each["items"] else [],
            )
            for each in result["groups"]
        ]
        return page(groups=groups, head="value", sentence=f"Groups: {len(groups):,}.")
    lists = [(f"{len(result['items']):,} in all", result["items"])] if result["items"] else []
    return page(lists=lists, head="value", sentence=_sentence(result))


def _sentence(result: dict[str, Any]) -> str:
    if remark := as_text.remark_on(result):
        return remark
    if result["items"]:
        return ""
    nothing = as_text.nothing_listed(result["status"], result)
    return nothing or "The sketch failed, and gives no keys."


def _grouped_diff_page(about: About, result: dict[str, Any], notes: Sequence[str]) -> str:
    groups = [
        (
            as_text.group_of(each),
            f"Keys that differ: {as_text.estimate_to_text(each['differing'])}.",
            as_text.diff_lists(each),
        )
        for each in as_text.differing_groups(result)
    ]
    title = f"Groups that differ: {len(groups):,} of {len(result['groups']):,}"
    limits = as_text.limits_of(result) if "left_out" in result else ""
    page = functools.partial(renderer("page.html"), about=about, notes=notes, head="change")
    return page(title=title, sentence=limits, groups=groups)


def diff_page(about: About, result: dict[str, Any], notes: Sequence[str]) -> str:
    if "groups" in result:
        return _grouped_diff_page(about, result, notes)
    figures = [
        (label, *as_text.estimate_parts(result[name], as_text.scope_of(result)))
        for name, label in as_text.DIFF_FIGURES.items()
    ]
    page = functools.partial(renderer("page.html"), about=about, notes=notes, figures=figures)
    limits = as_text.limits_of(result) if "left_out" in result else ""
    if result["complete"] and not result["changes"]:
        scope = " in what was compared" if limits else ""
        return page(title=f"Nothing differs{scope}", sentence=limits)
    title = f"Changes from {about['before']} to {about['after']}"
    return page(title=title, sentence=limits, lists=as_text.diff_lists(result), head="change")


def monitor_page(about: About, records: Iterable[dict[str, Any]], threshold: float | None) -> str:
    title, records = "The running norm", sorted(records, key=lambda record: record["end"])
    readings = [record for record in records if record["kind"] == "reading"]
    changes = [record for record in records if record.get("has_previous")]
    if not readings:
        return renderer("page.html")(title=title, about=about, sentence="There is no reading yet.")
    last, alerts = readings[-1], [clock_time(each["end"]) for each in readings if each["alert"]]
    figures = [
        (f"norm at {clock_time(last['end'])}", *as_text.estimate_parts(last)),
        ("updates", f"{last['updates']:,}", f"{last['dropped']:,} dropped as late"),
        ("alerts", f"{len(alerts):,}", f"the last at {alerts[-1]}" if alerts else ""),
    ]
    distances = [change["distance"] | {"end": change["end"]} for change in changes]
    moves = [
        (clock_time(each["end"]), short(each["distance"]["value"]), ";  ".join(moves_of(each)))
        for each in reversed(changes)
    ]
    page = functools.partial(renderer("monitor.html"), title=title, about=about, figures=figures)
    return page(readings=readings, threshold=threshold, distances=distances, moves=moves)
