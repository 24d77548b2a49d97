"""A file system for Beam with the scheme bucket://, held in memory. Like a cloud's, it is flat."""

import io
import itertools
from typing import ClassVar

from apache_beam.io.filesystem import FileMetadata, FileSystem


class ServiceError(Exception):
    """Like the errors of S3 and GCS, it has an HTTP status and is no OSError."""

    def __init__(self, code):
        super().__init__(f"status {code}")
        self.code = code


class _Upload(io.BytesIO):
    def close(self):
        if not self.closed:
            Bucket.objects[self.path] = self.getvalue()
        super().close()


class _Download(io.RawIOBase):
    def __init__(self, path):
        self._path, self._data = path, io.BytesIO(Bucket.objects[path])
        self.seek, self.tell = self._data.seek, self._data.tell

    def readinto(self, buffer):
        Bucket.before("read", self._path)
        Bucket.downloads.append(count := self._data.readinto(buffer))
        return count

    def readable(self):
        return True

    def seekable(self):
        return True


class Bucket(FileSystem):
    """Tests replace its attributes.

    Attributes:
        objects: The bytes at each path.
        downloads: The size of each download so far.
        before: It is called with the name of each operation and its path, and may raise.
    """

    objects: ClassVar = {}
    downloads: ClassVar = []

    @staticmethod
    def before(operation, path):
        pass

    @classmethod
    def scheme(cls):
        return "bucket"

    def has_dirs(self):
        return False

    def split(self, path):
        return tuple(path.rsplit("/", 1))

    def _list(self, prefix):
        Bucket.before("list", prefix)
        return [self.metadata(path) for path in list(self.objects) if path.startswith(prefix)]

    def metadata(self, path):
        return FileMetadata(path, len(self.objects[path]))

    def exists(self, path):
        return path in self.objects

    def create(self, path, *_):
        upload = _Upload()
        upload.path = path
        return upload

    def open(self, path, *_):
        Bucket.before("open", path)
        if path not in self.objects:
            raise ServiceError(404)
        return io.BufferedReader(_Download(path), 16 << 20)  # As Beam's own file systems do.

    def rename(self, sources, destinations):
        for source, destination in zip(sources, destinations, strict=True):
            Bucket.before("rename", destination)
            self.objects[destination] = self.objects.pop(source)

    def delete(self, paths):
        for path in paths:
            self.objects.pop(path, None)

    checksum = copy = join = last_updated = mkdirs = size = None  # Nothing here needs these.


def failing(operation, ending, code, times=10**9, after=0):
    """For `Bucket.before`. Of the operations on paths with this ending, `times` of them fail."""
    numbers = itertools.count()

    def before(name, path):
        if name == operation and path.endswith(ending) and 0 <= next(numbers) - after < times:
            raise ServiceError(code)

    return staticmethod(before)
