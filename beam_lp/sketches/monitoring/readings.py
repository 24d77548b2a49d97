"""Readings of a running norm, and its alerts, from a partial tracker for each interval of time."""

from dataclasses import dataclass
from typing import ClassVar

from beam_lp.core.tabular import Tabular
from beam_lp.sketches.monitoring.norm_tracker import NormTracker


@dataclass(frozen=True)
class Reading(Tabular):
    """The norm of all updates from `start` up to `end`, which are in seconds since 1970.

    Attributes:
        value, lower, upper, confidence: As for an `Estimate`. The confidence is that all readings
            since the start hold at once.
        updates: How many updates are in it.
        dropped: How many came too late to be.
        alert: Whether the value has just crossed the threshold.
    """

    start: float
    end: float
    value: float
    lower: float
    upper: float
    confidence: float
    updates: int
    dropped: int
    alert: bool

    _COLUMNS: ClassVar = {
        **dict.fromkeys(["start", "end", "value", "lower", "upper", "confidence"], float),
        **{"updates": int, "dropped": int, "alert": bool},
    }


@dataclass(frozen=True)
class Schedule:
    """Interval n begins at n times `every`. All times are in microseconds."""

    every: int
    lateness: int
    idle: int | None
    threshold: float | None

    def end_of(self, interval: int) -> int:
        return (interval + 1) * self.every

    def is_too_late(self, interval: int, last_read: int) -> bool:
        """For an interval that has been read, or passed over."""
        return (last_read - interval) * self.every >= self.lateness


@dataclass
class TrackerState:
    """One group's state from reading to reading."""

    total: NormTracker | None = None
    first: int = 0
    last: int = 0
    is_over: bool = False

    def read(self, schedule: Schedule, interval: int, part: NormTracker, dropped: int) -> Reading:
        """Adds the next interval that has updates."""
        gap = (interval - self.last - 1) * schedule.every
        if self.total is None or (schedule.idle is not None and gap >= schedule.idle):
            self.total, self.first, self.is_over = part._blank(), interval, False
        self.total.merge(part)
        self.last, norm, alert = interval, self.total.result(), False
        if schedule.threshold is not None:
            alert = norm.value >= schedule.threshold and not self.is_over
            # An estimate wavers, so the next alert waits until the norm has surely been below.
            self.is_over = alert or (self.is_over and norm.upper >= schedule.threshold)
        return Reading(
            self.first * schedule.every / 1e6,
            schedule.end_of(interval) / 1e6,
            norm.value,
            norm.lower,
            norm.upper,
            norm.confidence,
            self.total.updates,
            dropped,
            alert,
        )
