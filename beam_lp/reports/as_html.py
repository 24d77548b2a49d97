"""What `to_json` gives, as one HTML page that needs no script and loads nothing."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from beam_lp.reports import as_text, charts
from beam_lp.reports.terminal import printable

About = Mapping[str, str | None]

_MOST_BARS = 20
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
:root { color-scheme: light dark; --ink: #1c2330; --soft: #5b6575; --line: #dde1e7; --paper: #fff;
  --up: #2563b8; --down: #d1560f }
@media (prefers-color-scheme: dark) { :root { --ink: #e6e9ef; --soft: #9aa4b4; --line: #333b48;
  --paper: #14181f; --up: #6aa5f5; --down: #f59554 } }
body { font: 15px/1.45 system-ui, sans-serif; color: var(--ink); background: var(--paper);
  max-width: 860px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; margin-bottom: .4rem } h2 { font-size: 1.1rem; margin-top: 2rem }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0 1rem; margin: 0 }
dd { margin: 0 } dt, small, th, .note { color: var(--soft) }
.figures { display: flex; flex-wrap: wrap; gap: .8rem; margin-top: 1.5rem }
.figures div { flex: 1 1 14rem; border: 1px solid var(--line); border-radius: 6px;
  padding: .7rem 1rem }
.figures b { display: block; font-size: 1.35rem }
table { border-collapse: collapse; width: 100%; margin-top: 1rem;
  font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; border-bottom: 1px solid var(--line); text-align: right;
  white-space: nowrap; vertical-align: top }
tr > :first-child, .moves tr > :last-child { text-align: left; white-space: pre-wrap;
  unicode-bidi: plaintext }
.chart { overflow-x: auto } svg { display: block; width: 100%; min-width: 600px }
text { font-size: 12px; fill: var(--ink) } .end { text-anchor: end } .middle { text-anchor: middle }
.up { fill: var(--up) } .down { fill: var(--down) } .band { fill: var(--up); opacity: .18 }
polyline { fill: none; stroke: var(--up); stroke-width: 2 } .grid { stroke: var(--line) }
.axis { stroke: var(--soft) } .error { stroke: var(--ink); stroke-width: 1.5 }
.threshold { stroke: var(--down); stroke-dasharray: 5 4 }
"""


def _text(text: str) -> str:
    return escape(printable(text))


def _page(title: str, about: About, body: list[str], notes: Sequence[str] = ()) -> str:
    facts = "".join(f"<dt>{name}</dt><dd>{_text(own)}</dd>" for name, own in about.items() if own)
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{_text(title)}</title><style>{_STYLE}</style></head><body>",
            f"<h1>{_text(title)}</h1><dl>{facts}</dl>",
            *[f'<p class="note">Note: {_text(note)}</p>' for note in notes],
            *body,
            "</body></html>\n",
        ]
    )


def _figures(figures: list[tuple[str, str, str]]) -> str:
    boxes = ["<div>{}<b>{}</b><small>{}</small></div>".format(*map(_text, own)) for own in figures]
    return f'<div class="figures">{"".join(boxes)}</div>'


def _table(rows: list[list[str]], kind: str = "keys") -> str:
    lines = [
        "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in row) + "</tr>"
        for place, row in enumerate(rows)
        for tag in ["td" if place else "th"]
    ]
    return "\n".join([f'<table class="{kind}">', *lines, "</table>"])


def _chart(svg: str) -> str:
    return f'<div class="chart">{svg}</div>'


def _listing(title: str, items: list[dict[str, Any]], head: str) -> list[str]:
    """A chart of the largest, and a table of all."""
    if not items:
        return [f"<h2>{title}</h2><p>None stands out.</p>"]
    distinct = {item["fingerprint"]: item for item in items}.values()
    largest = sorted(distinct, key=lambda item: -abs(item["value"]))[:_MOST_BARS]
    which = f"<p><small>The {_MOST_BARS} largest. The table has all.</small></p>"
    return [
        f"<h2>{title}</h2>",
        _chart(charts.bars(largest, head)),
        which * (len(distinct) > _MOST_BARS),
        _table(as_text.cells_of(items, value=head)),
    ]


def keys_page(title: str, about: About, result: dict[str, Any], notes: Sequence[str]) -> str:
    """For a sample, or heavy hitters."""
    if items := result["items"]:
        return _page(title, about, _listing(f"{len(items):,} in all", items, "value"), notes)
    nothing = (
        as_text.nothing_listed(result["status"], result) or "The sketch failed, and gives no keys."
    )
    return _page(title, about, [f"<p>{_text(nothing)}</p>"], notes)


def diff_page(about: About, result: dict[str, Any], notes: Sequence[str]) -> str:
    figures = [
        (head, *as_text.estimate_parts(result[own], as_text.scope_of(result)))
        for own, head in as_text.DIFF_FIGURES.items()
    ]
    body = [_figures(figures)]
    if "left_out" in result:
        body.insert(0, f"<p>{_text(as_text.limits_of(result))}</p>")
    if result["complete"] and not result["changes"]:
        scope = " in what was compared" if "left_out" in result else ""
        return _page(f"Nothing differs{scope}", about, body, notes)
    for title, items in as_text.diff_lists(result):
        body += _listing(title, items, "change")
    return _page("What differs, as after less before", about, body, notes)


def monitor_page(about: About, records: Sequence[dict[str, Any]], threshold: float | None) -> str:
    readings = sorted(
        (own for own in records if own["kind"] == "reading"), key=lambda own: own["end"]
    )
    changes = sorted(
        (own for own in records if own.get("has_previous")), key=lambda own: own["end"]
    )
    if not readings:
        return _page("The running norm", about, ["<p>There is no reading yet.</p>"])
    last, alerts = (
        readings[-1],
        [as_text.clock_time(own["end"]) for own in readings if own["alert"]],
    )
    figures = [
        (f"norm at {as_text.clock_time(last['end'])}", *as_text.estimate_parts(last)),
        ("updates", f"{last['updates']:,}", f"{last['dropped']:,} dropped as late"),
        ("alerts", f"{len(alerts):,}", f"the last at {alerts[-1]}" if alerts else ""),
    ]
    body = [_figures(figures), "<h2>Of all updates so far</h2>"]
    body.append(_chart(charts.course(readings, "The norm over time", threshold)))
    if changes:
        points = [own["distance"] | {"end": own["end"]} for own in changes]
        rows = [
            [
                as_text.clock_time(own["end"]),
                as_text.short(own["distance"]["value"]),
                ";  ".join(as_text.moves_of(own)),
            ]
            for own in reversed(changes)
        ]
        body += (
            "<h2>From each interval to the next</h2>",
            _chart(charts.course(points, "The change")),
        )
        body.append(_table([["end", "change", "keys that moved"], *rows], "moves"))
    return _page("The running norm", about, body)
