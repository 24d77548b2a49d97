"""S3, through boto3.

Beam's own file system cannot write an empty object, never aborts an upload, asks for the whole rest
of an object at each seek, and waits for minutes before it reports some errors.
"""

import functools
from typing import BinaryIO

from beam_lp.files.buckets import beam_clients
from beam_lp.files.buckets.failures import is_temporary, status_of
from beam_lp.files.buckets.reader import ObjectReader

_BODY_TRIES = 3  # boto3 repeats a request that fails, but not one whose body ends early.
_CHANGED = 412
_MAX_DELETED = 1000  # S3's limit for one request.


def _address(path: str) -> dict[str, str]:
    bucket, _, key = path.removeprefix("s3://").partition("/")
    return {"Bucket": bucket, "Key": key}


class S3Store:
    def __init__(self) -> None:
        self._client = beam_clients.s3_client()

    def exists(self, path: str) -> bool:
        try:
            self._client.head_object(**_address(path))
        except self._client.exceptions.ClientError as error:
            if status_of(error) == 404:
                return False
            raise
        return True

    def paths_from(self, prefix: str, most: int | None) -> list[str]:
        bucket, start = _address(prefix).values()
        pages = self._client.get_paginator("list_objects_v2").paginate(
            Bucket=bucket, Prefix=start, PaginationConfig={"MaxItems": most, "PageSize": most}
        )
        return [
            f"s3://{bucket}/{item['Key']}" for page in pages for item in page.get("Contents", ())
        ]

    def open(self, path: str) -> ObjectReader:
        head = self._client.head_object(**_address(path))
        fetch = functools.partial(self._fetch, path, head["ETag"])
        return ObjectReader(path, head["ContentLength"], fetch)

    def _fetch(self, path: str, tag: str, start: int, end: int, tries: int = _BODY_TRIES) -> bytes:
        wanted = {"Range": f"bytes={start}-{end - 1}", "IfMatch": tag}
        try:
            body = self._client.get_object(**_address(path), **wanted)["Body"]
        except self._client.exceptions.ClientError as error:
            if status_of(error) == _CHANGED:
                raise OSError("it was replaced while it was being read") from None
            raise
        try:
            return body.read()
        except Exception as error:
            if tries == 1 or not is_temporary(error):
                raise
        return self._fetch(path, tag, start, end, tries - 1)

    def put(self, path: str, content: BinaryIO) -> None:
        """An object appears only when it is whole, and boto3 aborts an upload that fails."""
        self._client.upload_fileobj(content, **_address(path))

    def delete(self, paths: list[str]) -> None:
        """They must lie in one bucket."""
        for first in range(0, len(paths), _MAX_DELETED):
            keys = [{"Key": _address(path)["Key"]} for path in paths[first : first + _MAX_DELETED]]
            bucket = _address(paths[first])["Bucket"]
            answer = self._client.delete_objects(Bucket=bucket, Delete={"Objects": keys})
            if errors := answer.get("Errors"):
                raise OSError(f"{errors[0]['Key']} was not deleted: {errors[0]['Message']}")
