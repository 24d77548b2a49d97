"""Objects in any service. A failure is an OSError, or a TemporaryInputError if it may pass."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, cast

from beam_lp.files.buckets.failures import translating
from beam_lp.files.buckets.reader import ObjectReader
from beam_lp.files.buckets.store import Store
from beam_lp.files.errors import InputError

_MAX_BYTES_IN_MEMORY = 16 << 20  # Of an object that is being written.


def is_folder(path: str) -> bool:
    """Whether it can only be a folder, as a whole bucket is."""
    return path.endswith("/") or "/" not in path.partition("://")[2]


def exists(path: str) -> bool:
    with _store(path) as store:
        return not is_folder(path) and store.exists(path)


def paths_from(prefix: str, most: int | None = None) -> list[str]:
    """The paths that begin so, or the first `most` of them."""
    if "/" not in prefix.partition("://")[2]:
        raise InputError("a bucket's name cannot hold a wildcard")
    with _store(prefix) as store:
        return store.paths_from(prefix, most)


def open_to_read(path: str) -> ObjectReader:
    _check_is_file(path)
    with _store(path) as store:
        return store.open(path)


@contextmanager
def creating(path: str) -> Iterator[BinaryIO]:
    """A local file to write, which is uploaded only if the `with` ends without an error."""
    _check_is_file(path)
    with tempfile.SpooledTemporaryFile(_MAX_BYTES_IN_MEMORY) as spooled:
        yield (file := cast(BinaryIO, spooled))
        file.seek(0)
        with _store(path) as store:
            store.put(path, file)


def delete_below(folder: str) -> None:
    with _store(folder) as store:
        store.delete(store.paths_from(folder + "/", None))


def _check_is_file(path: str) -> None:
    if is_folder(path):
        raise InputError("give a file's name, not a folder's")


@contextmanager
def _store(path: str) -> Iterator[Store]:
    """The path's service, with its errors translated. Importing either store loads Beam."""
    from beam_lp.files.buckets.beam_store import BeamStore
    from beam_lp.files.buckets.s3_store import S3Store

    with translating(path):
        yield S3Store() if path.startswith("s3://") else BeamStore(path)
