"""Monitor: the running norm of a stream, and what changes in it."""

from typing import Any

import apache_beam as beam

from beam_lp.transforms.changes import WindowChanges
from beam_lp.transforms.tracking import TrackNorm


class Monitor(beam.PTransform):
    """The job of `beam-lp monitor`: `TrackNorm` and `WindowChanges`, on the same intervals.

    It gives dicts. {"kind": "reading", ...} has the fields of a `Reading`, and {"kind": "change",
    ...} those of a `Change`. Negative deltas need `deletions`, which makes the norm's sketch
    larger.
    """

    def __init__(
        self,
        p: float = 2,
        *,
        every: float = 5,
        threshold: float | None = None,
        eps: float = 0.1,
        phi: float = 0.25,
        allowed_lateness: float = 0,
        deletions: bool = False,
        seed: int = 0,
        decimals: int = 6,
    ) -> None:
        super().__init__()
        common: dict[str, Any] = {"p": p, "eps": eps, "seed": seed, "decimals": decimals}
        self._every, self._changes = every, WindowChanges.Globally(phi=phi, **common)
        self._norm = TrackNorm.Globally(
            tracking="union" if deletions else "strong",
            every=every,
            threshold=threshold,
            allowed_lateness=allowed_lateness,
            expire_after=None,
            **common,
        )

    def expand(self, updates: Any) -> Any:
        readings = updates | self._norm | "Readings" >> beam.Map(_record, "reading")
        changes = (
            updates
            | "Intervals" >> beam.WindowInto(beam.window.FixedWindows(self._every))
            | self._changes
            | "Changes" >> beam.Map(_record, "change")
            | "Unwindow" >> beam.WindowInto(beam.window.GlobalWindows())
        )
        return (readings, changes) | beam.Flatten()


def _record(result: Any, kind: str) -> Any:
    return {"kind": kind, **vars(result)}
