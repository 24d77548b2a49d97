"""A file system for Beam with the scheme bucket://, held in memory. Like a cloud's, it is flat."""

import io
from typing import ClassVar

from apache_beam.io.filesystem import FileMetadata, FileSystem


class _Upload(io.BytesIO):
    def close(self):
        if not self.closed:
            Bucket.objects[self.path] = self.getvalue()
        super().close()


class Bucket(FileSystem):
    objects: ClassVar = {}

    @classmethod
    def scheme(cls):
        return "bucket"

    def has_dirs(self):
        return False

    def split(self, path):
        return tuple(path.rsplit("/", 1))

    def _list(self, prefix):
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
        return io.BytesIO(self.objects[path])

    def rename(self, sources, destinations):
        for source, destination in zip(sources, destinations, strict=True):
            self.objects[destination] = self.objects.pop(source)

    def delete(self, paths):
        for path in paths:
            self.objects.pop(path, None)

    checksum = copy = join = last_updated = mkdirs = size = None  # Nothing here needs these.
