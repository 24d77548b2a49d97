"""What is asked of a service that holds files."""

from typing import BinaryIO, Protocol

from beam_lp.files.buckets.reader import ObjectReader


class Store(Protocol):
    """Its methods may raise their library's own errors, which `failures.py` translates."""

    def exists(self, path: str) -> bool: ...

    def paths_from(self, prefix: str, most: int | None) -> list[str]:
        """The paths that begin so, or the first `most` of them."""

    def open(self, path: str) -> ObjectReader: ...

    def put(self, path: str, content: BinaryIO) -> None:
        """Stores the content whole, or leaves things as they were."""

    def delete(self, paths: list[str]) -> None: ...
