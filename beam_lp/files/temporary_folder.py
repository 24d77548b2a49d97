"""A folder for one command's temporary files, which both its workers and its launcher reach."""

import os
import shutil
import tempfile
import uuid
from contextlib import AbstractContextManager, ExitStack, suppress

from beam_lp.files import paths
from beam_lp.files.buckets import objects
from beam_lp.files.errors import InputError


class TemporaryFolder(AbstractContextManager["TemporaryFolder"]):
    """It lies under `parent` if there is one, and is removed at the end.

    Attributes:
        kept_open: For connections that must last as long.
    """

    def __init__(self, parent: str | None = None) -> None:
        self.kept_open = ExitStack()
        if parent is None or paths.is_local(parent):
            if parent:
                os.makedirs(parent, exist_ok=True)
            self.folder = paths.absolute(tempfile.mkdtemp(prefix="beam-lp-", dir=parent))
        else:
            self.folder = paths.join(parent, f"beam-lp-{uuid.uuid4().hex}")

    def new_path(self) -> str:
        return paths.join(self.folder, uuid.uuid4().hex)

    def __exit__(self, *_: object) -> None:
        self.kept_open.close()
        if paths.is_local(self.folder):
            shutil.rmtree(self.folder, ignore_errors=True)
        else:
            with suppress(OSError, InputError):
                objects.delete_below(self.folder)
