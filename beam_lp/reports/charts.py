"""Charts as inline SVG. Their colours come from the page's style."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any

from beam_lp.reports import as_text

_WIDTH, _ROW, _LABELS, _VALUES = 860, 24, 280, 140  # Pixels.
_LABEL_LETTERS = 32
_HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 260, 90, 40, 14, 28


def _tag(name: str, content: str = "", **attributes: Any) -> str:
    """`content` is markup: escape text first."""
    values = {own: f"{it:.1f}" if isinstance(it, float) else it for own, it in attributes.items()}
    listed = "".join(f' {own.strip("_")}="{escape(str(it))}"' for own, it in values.items())
    return f"<{name}{listed}>{content}</{name}>"


def _svg(height: int, label: str, parts: list[str]) -> str:
    content = _tag("title", escape(label)) + "".join(parts)
    return _tag("svg", content, viewBox=f"0 0 {_WIDTH} {height}", role="img")


def _cut(text: str) -> str:
    letters = _LABEL_LETTERS if text.isascii() else _LABEL_LETTERS * 2 // 3
    return text if len(text) <= letters else text[: letters - 1] + "…"


def bars(items: Sequence[dict[str, Any]], head: str) -> str:
    """One bar for each item, from a common zero, with a whisker for its error."""
    spans = [
        (own["value"] - (own["error"] or 0), own["value"] + (own["error"] or 0)) for own in items
    ]
    low, high = min(0, *[own[0] for own in spans]), max(0, *[own[1] for own in spans])
    scale = (_WIDTH - _LABELS - _VALUES) / (high - low or 1)
    zero, parts = _LABELS - low * scale, []
    for row, (item, span, (key, value, *_)) in enumerate(
        zip(items, spans, as_text.cells_of(list(items), value=head)[1:], strict=True)
    ):
        middle, length = (row + 0.5) * _ROW, max(abs(item["value"]) * scale, 1.0)
        start, kind = (zero, "up") if item["value"] > 0 else (zero - length, "down")
        marks = [
            _tag("title", escape(f"{key}: {value}")),
            _tag("text", escape(_cut(key)), x=_LABELS - 10, y=middle + 4, class_="end"),
            _tag("rect", x=start, y=middle - 8, width=length, height=16, rx=2, class_=kind),
            _tag("text", value, x=_WIDTH, y=middle + 4, class_="end"),
        ]
        if item["error"]:
            ends = [zero + own * scale for own in span]
            marks.append(_tag("line", x1=ends[0], x2=ends[1], y1=middle, y2=middle, class_="error"))
        parts.append(_tag("g", "".join(marks)))
    parts.append(_tag("line", x1=zero, x2=zero, y1=0, y2=len(items) * _ROW, class_="axis"))
    return _svg(len(items) * _ROW, f"Each key's {head}", parts)


def _ticks(high: float) -> list[float]:
    """Round values from 0 to at least `high`."""
    unit = 10 ** math.floor(math.log10(high / 4))
    step = next(unit * own for own in (1, 2, 5, 10) if 5 * unit * own >= high)
    return [step * count for count in range(math.ceil(high / step) + 1)]


def course(points: Sequence[dict[str, Any]], label: str, threshold: float | None = None) -> str:
    """Estimates over time, within their intervals. Each point has `end`, and may have `alert`."""
    uppers = [own["value"] if own["upper"] is None else own["upper"] for own in points]
    ticks = _ticks(max(*uppers, threshold or 0) or 1)
    first, last = points[0]["end"], points[-1]["end"]

    def x(time: float) -> float:
        share = (time - first) / (last - first) if last > first else 0.5
        return _LEFT + share * (_WIDTH - _LEFT - _RIGHT)

    def y(value: float) -> float:
        return _HEIGHT - _BOTTOM - value / ticks[-1] * (_HEIGHT - _TOP - _BOTTOM)

    def line(values: Sequence[float]) -> list[str]:
        return [f"{x(own['end']):.1f},{y(it):.1f}" for own, it in zip(points, values, strict=True)]

    def level(value: float, kind: str) -> str:
        return _tag("line", x1=_LEFT, x2=_WIDTH - _RIGHT, y1=y(value), y2=y(value), class_=kind)

    parts: list[str] = []
    for tick in ticks:
        parts += (
            level(tick, "grid"),
            _tag("text", as_text.short(tick), x=_LEFT - 8, y=y(tick) + 4, class_="end"),
        )
    for own in points[:: -(-len(points) // 8)]:
        parts.append(
            _tag(
                "text",
                as_text.clock_time(own["end"]),
                x=x(own["end"]),
                y=_HEIGHT - 6,
                class_="middle",
            )
        )
    band = line(uppers) + line([own["lower"] for own in points])[::-1]
    parts.append(_tag("polygon", points=" ".join(band), class_="band"))
    parts.append(_tag("polyline", points=" ".join(line([own["value"] for own in points]))))
    if threshold is not None:
        parts += (
            level(threshold, "threshold"),
            _tag("text", "threshold", x=_LEFT + 4, y=y(threshold) - 5),
        )
    for own in points:
        if own.get("alert") or len(points) <= 60:
            tip = _tag("title", f"{as_text.clock_time(own['end'])}: {as_text.short(own['value'])}")
            size, kind = (6, "down") if own.get("alert") else (3, "up")
            parts.append(
                _tag("circle", tip, cx=x(own["end"]), cy=y(own["value"]), r=size, class_=kind)
            )
    return _svg(_HEIGHT, label, parts)
