"""An object in a bucket as a file that downloads only what is read, or is about to be."""

import io
import os
from bisect import bisect_right
from collections.abc import Callable, Iterable
from typing import Any

from beam_lp.files.buckets.failures import translating

Fetch = Callable[[int, int], bytes]  # One request, for the bytes from a start to an end.

_PIECE_BYTES = 1 << 20
_MAX_REQUEST_BYTES = 16 << 20
_MAX_AHEAD_BYTES = 64 << 20  # For all ranges that are read side by side.
_MAX_GAP_BYTES = 32 << 10  # Downloading so few unwanted bytes is quicker than another request.


class ObjectReader(io.RawIOBase):
    """Each read is one request for just those bytes, unless they were announced by `expect`."""

    def __init__(
        self, path: str, size: int, fetch: Fetch, on_close: Callable[[], None] | None = None
    ) -> None:
        super().__init__()
        self.size, self._path, self._fetch, self._on_close = size, path, fetch, on_close
        self._position = self._downloaded = 0
        self.expect([])

    def expect(self, ranges: Iterable[range], side_by_side: int = 1) -> None:
        """Announces ranges that will each be read from start to end, so many of them at a time.

        They are downloaded ahead, in requests that grow, so that stopping early wastes little.
        """
        self._pieces: list[range] = []
        end = 0
        for span in sorted(ranges, key=lambda span: span.start):
            start, end = max(span.start, end), max(min(span.stop, self.size), end)
            starts = range(start, end, _PIECE_BYTES)
            self._pieces += [range(first, min(first + _PIECE_BYTES, end)) for first in starts]
        self._held: dict[int, bytes] = {}  # By a piece's number, until it is read to its end.
        self._fetched: set[int] = set()
        self._max_request = min(_MAX_AHEAD_BYTES // max(side_by_side, 1), _MAX_REQUEST_BYTES)

    def read(self, size: int | None = -1) -> bytes:
        end = self.size if size is None or size < 0 else min(self._position + size, self.size)
        parts = []
        while self._position < end:
            parts.append(self._next_part(end))
            self._position += len(parts[-1])
        return b"".join(parts)

    def _next_part(self, end: int) -> bytes:
        start = self._position
        number = bisect_right(self._pieces, start, key=lambda piece: piece.start) - 1
        if number < 0 or start not in self._pieces[number]:
            return self._download(start, end)
        if number not in self._held:
            self._hold_from(number, end - start)
        piece = self._pieces[number]
        data = self._held.pop(number) if end >= piece.stop else self._held[number]
        return data[start - piece.start : end - piece.start]

    def _hold_from(self, first: int, needed: int) -> None:
        """Downloads a piece, and those that follow it closely, in one request."""
        pieces, start, last = self._pieces, self._pieces[first].start, first
        most = max(min(self._downloaded, self._max_request), needed, _PIECE_BYTES)
        while (
            last + 1 < len(pieces)
            and last + 1 not in self._fetched
            and pieces[last + 1].start - pieces[last].stop <= _MAX_GAP_BYTES
            and pieces[last + 1].stop - start <= most
        ):
            last += 1
        data = self._download(start, pieces[last].stop)
        for number in range(first, last + 1):
            self._held[number] = data[pieces[number].start - start : pieces[number].stop - start]
            self._fetched.add(number)

    def _download(self, start: int, end: int) -> bytes:
        with translating(self._path):
            data = self._fetch(start, end)
            if len(data) != end - start:
                raise OSError(f"{len(data):,} bytes came where {end - start:,} were asked for")
        self._downloaded += len(data)
        return data

    def readall(self) -> bytes:
        return self.read()

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.size}[whence]
        if origin + offset < 0:
            raise OSError("a position lies before the start of the file")
        self._position = origin + offset
        return self._position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        if self._on_close and not self.closed:
            self._on_close()
        self._held = {}
        super().close()
