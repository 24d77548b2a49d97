"""`ReadEvents` for the embedded streaming runner, which cannot run `PeriodicImpulse`."""

from collections.abc import Callable

import apache_beam as beam

from beam_lp.io.read_events import ReadEvents


class LiveEvents(ReadEvents):
    """Takes its seconds from `clock(start, stop)`. Set that before the transform is applied."""

    clock: Callable[[int, int | None], beam.PTransform]

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"clock": None}  # Beam pickles transforms, and a server cannot be.

    def _clock(self, start: int, stop: int | None) -> beam.PTransform:
        return self.clock(start, stop)
