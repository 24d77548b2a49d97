"""What a launcher shares with the workers in its own process: progress, and a signal to stop."""

import threading
import uuid
import weakref
from collections import Counter
from typing import NamedTuple

_BY_NAME: "weakref.WeakValueDictionary[str, Progress]" = weakref.WeakValueDictionary()


class Position(NamedTuple):
    number: int  # Of the pass, from 1.
    done: int
    size: int


class Progress:
    """Unpickling gives this very object in the process that made it, and a dummy in any other."""

    def __init__(self) -> None:
        self._name, self._lock = uuid.uuid4().hex, threading.Lock()
        self._earlier_passes = 0
        self._sizes = Counter[int]()  # The bytes of each pass of this job.
        self._done = 0  # Of all those together.
        self.error: BaseException | None = None
        _BY_NAME[self._name] = self

    def start_job(self) -> None:
        """A command may run several jobs, and numbers its passes through all of them."""
        with self._lock:
            self._earlier_passes += len(self._sizes)
            self._sizes, self._done = Counter(), 0

    def expect(self, size: int, reading: int = 0) -> None:
        """The job will read so many bytes. `reading` says how often it has read them before."""
        with self._lock:
            self._sizes[reading] += size

    def position(self) -> Position:
        with self._lock:
            sizes, done = list(self._sizes.values()) or [0], self._done
        index = 0
        while done >= sizes[index] and index + 1 < len(sizes):
            done, index = done - sizes[index], index + 1
        return Position(self._earlier_passes + index + 1, min(done, sizes[index]), sizes[index])

    def advance(self, size: int) -> None:
        """Raises the error, if there is one, so that all workers stop soon after one has failed."""
        if self.error and self._name in _BY_NAME:
            raise self.error
        with self._lock:
            self._done += size

    def __reduce__(self) -> tuple[object, ...]:
        return _found, (self._name,)


def _found(name: str) -> Progress:
    if progress := _BY_NAME.get(name):
        return progress
    dummy = Progress()
    del _BY_NAME[dummy._name]  # A runner's retry must not meet the last try's error.
    return dummy
