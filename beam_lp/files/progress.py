"""What a launcher shares with the workers in its own process: progress, and a signal to stop."""

import threading
import uuid
import weakref

_BY_NAME: "weakref.WeakValueDictionary[str, Progress]" = weakref.WeakValueDictionary()


class Progress:
    """Unpickling gives this very object in the process that made it, and a dummy in any other."""

    def __init__(self) -> None:
        self._name, self._lock = uuid.uuid4().hex, threading.Lock()
        self.done = self.total = 0  # Bytes, of all passes together.
        self.error: BaseException | None = None
        _BY_NAME[self._name] = self

    def advance(self, size: int) -> None:
        """Raises the error, if there is one, so that all workers stop soon after one has failed."""
        if self.error and self._name in _BY_NAME:
            raise self.error
        with self._lock:
            self.done += size

    def __reduce__(self) -> tuple[object, ...]:
        return _found, (self._name,)


def _found(name: str) -> Progress:
    if progress := _BY_NAME.get(name):
        return progress
    dummy = Progress()
    del _BY_NAME[dummy._name]  # A runner's retry must not meet the last try's error.
    return dummy
