"""Where values lie on a chart. templates/charts.svg draws them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from beam_lp.reports.as_json import ItemJson

_LABEL_LETTERS = 32
_MOST_TIME_LABELS = 8


def shortened(label: str) -> str:
    """The label, cut to fit. Letters outside ASCII may be wider."""
    letters = _LABEL_LETTERS if label.isascii() else _LABEL_LETTERS * 2 // 3
    return label if len(label) <= letters else label[: letters - 1] + "…"


def one_for_each_key(items: Sequence[ItemJson]) -> list[ItemJson]:
    return list({item["fingerprint"]: item for item in items}.values())


def _scale(low: float, high: float, start: int, end: int) -> Callable[[float], float]:
    """Maps values to pixels, so that `low` lies at `start` and `high` at `end`."""
    return lambda value: start + (value - low) / (high - low or 1) * (end - start)


def value_scale(items: Sequence[ItemJson], left: int, right: int) -> Callable[[float], float]:
    """A scale with room for zero, and for each item's value and error."""
    ends = [item["value"] + sign * (item["error"] or 0) for item in items for sign in (-1, 1)]
    return _scale(min(0, *ends), max(0, *ends), left, right)


def _ticks(high: float) -> list[float]:
    """Round values from 0 to at least `high`."""
    unit = 10 ** math.floor(math.log10(high / 4))
    step = next(unit * factor for factor in (1, 2, 5, 10) if 5 * unit * factor >= high)
    return [step * count for count in range(math.ceil(high / step) + 1)]


class TimePlot:
    """The axes for estimates over time, the line through their values and the band around it."""

    width, height, left, right, top, bottom = 860, 260, 90, 820, 14, 232  # Pixels.

    def __init__(self, points: Sequence[dict[str, Any]], threshold: float | None) -> None:
        times = [point["end"] for point in points]
        uppers = [point["value"] if point["upper"] is None else point["upper"] for point in points]
        self.ticks = _ticks(max(*uppers, threshold or 0) or 1)
        self.labelled_times = times[:: math.ceil(len(times) / _MOST_TIME_LABELS)]
        margin = 1 if times[0] == times[-1] else 0  # A single time lies in the middle.
        self.x = _scale(times[0] - margin, times[-1] + margin, self.left, self.right)
        self.y = _scale(0, self.ticks[-1], self.bottom, self.top)

        def path(values: Sequence[float]) -> list[str]:
            pairs = zip(times, values, strict=True)
            return [f"{self.x(time):.1f},{self.y(value):.1f}" for time, value in pairs]

        self.line = path([point["value"] for point in points])
        self.band = path(uppers) + path([point["lower"] for point in points])[::-1]
