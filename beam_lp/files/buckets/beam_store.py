"""Any of Beam's file systems, such as that for gs://."""

import os
import shutil
import uuid
from contextlib import suppress
from typing import BinaryIO

from beam_lp.files.buckets import beam_clients
from beam_lp.files.buckets.reader import ObjectReader


class BeamStore:
    def __init__(self, path: str) -> None:
        self._system = beam_clients.file_system(path)

    def exists(self, path: str) -> bool:
        return self._system.exists(path)

    def paths_from(self, prefix: str, most: int | None) -> list[str]:
        return [file.path for file in self._system.match([prefix + "**"], [most])[0].metadata_list]

    def open(self, path: str) -> ObjectReader:
        file = beam_clients.open_unbuffered(path)
        file.seek(0, os.SEEK_END)

        def fetch(start: int, end: int) -> bytes:
            file.seek(start)
            data = b""
            while len(data) < end - start and (more := file.read(end - start - len(data))):
                data += more
            return data

        return ObjectReader(path, file.tell(), fetch, file.close)

    def put(self, path: str, content: BinaryIO) -> None:
        """Some of them keep what was written before a failure, so it gets its name only after."""
        unfinished = f"{path.rpartition('/')[0]}/.{uuid.uuid4().hex}.tmp"
        try:
            with self._system.create(unfinished, *beam_clients.AS_IT_IS) as file:
                shutil.copyfileobj(content, file, 1 << 20)
            self._system.rename([unfinished], [path])
        except BaseException:
            with suppress(Exception):  # The first error is the one to report.
                self.delete([unfinished])
            raise

    def delete(self, paths: list[str]) -> None:
        self._system.delete(paths)
