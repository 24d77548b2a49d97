"""Paths with a scheme, such as gs://. Nothing else in this layer loads Beam, which is slow."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from apache_beam.io.filesystems import FileSystems


def file_systems() -> "type[FileSystems]":
    from apache_beam.io.filesystems import FileSystems

    return FileSystems


def objects(prefix: str, most: int | None = None) -> list[str]:
    """The files whose paths begin so, in the order in which a local folder is walked."""
    found = file_systems().match([prefix + "**"], [most])[0].metadata_list
    names = [file.path for file in found if not file.path.endswith("/")]
    return sorted(names, key=lambda path: path.split("/"))
