"""A real-time clock for Beam's embedded streaming runner, which cannot run `PeriodicImpulse`."""

import itertools
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import apache_beam as beam
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.testing.test_stream import TestStream
from apache_beam.testing.test_stream_service import TestStreamServiceController

from beam_lp.io.read_events import ReadEvents

# The runner has one thread, and it waits for the next event. Idle ones let it do its other work.
_IDLE_SECONDS = 0.02
_Event = beam_runner_api_pb2.TestStreamPayload.Event
_END_OF_TIME = beam.utils.timestamp.MAX_TIMESTAMP.micros


class LiveClock(AbstractContextManager["LiveClock"]):
    """Feeds a `TestStream` from a server on loopback, which is how Beam's notebooks do it."""

    def __init__(self) -> None:
        self._coder, self._stopped = beam.coders.VarIntCoder(), threading.Event()
        self._service: Any = None

    def __call__(self, start: int, stop: int | None) -> Any:
        self._seconds = itertools.count(start) if stop is None else iter(range(start, stop))
        self._service = TestStreamServiceController(self)
        self._service.start()
        return TestStream(coder=self._coder, endpoint=self._service.endpoint)

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        if self._service:
            self._service.stop()

    def read_multiple(self, _: Any) -> Iterator[Any]:
        """The events that the server sends."""
        for second in self._seconds:
            yield _watermark(second * 10**6)
            while time.time() < second:
                if self._stopped.wait(_IDLE_SECONDS):
                    return
                yield _watermark(second * 10**6)
            element = {"encoded_element": self._coder.encode(second), "timestamp": second * 10**6}
            yield _Event(element_event={"elements": [element], "tag": "None"})
        yield _watermark(_END_OF_TIME)


class LiveEvents(ReadEvents):
    """`ReadEvents` by such a clock."""

    def __init__(self, clock: LiveClock, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._live = clock

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_live": None}  # Beam pickles a transform. A clock stays here.

    def _clock(self, start: int, stop: int | None) -> Any:
        return self._live(start, stop)


def _watermark(micros: int) -> Any:
    return _Event(watermark_event={"new_watermark": micros, "tag": "None"})
