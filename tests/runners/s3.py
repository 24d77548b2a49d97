"""Starting an S3 server on loopback, and the environment in which nothing else can be reached."""

import http.client
import json
import os
import socket
import subprocess
import sys
import uuid
from contextlib import closing, contextmanager
from pathlib import Path

import boto3

from tests.runners.engines import free_port, wait_until

ROOT = Path(__file__).parents[2]


def environment(port, home):
    """Dummy credentials, an explicit endpoint, none of the user's settings, and guarded sockets."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not (name.startswith("AWS_") or name.lower().endswith("_proxy"))
    }
    return kept | {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_MAX_ATTEMPTS": "1",  # So that boto3 does not hide a planted fault.
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "BOTO_CONFIG": os.devnull,
        "HOME": str(home),
        "PYTHONPATH": os.pathsep.join([str(ROOT / "tests/runners/guarded"), str(ROOT)]),
    }


@contextmanager
def server(folder):
    """Gives its port."""
    port, log = free_port(), folder / "s3.log"

    def is_open():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with log.open("w") as output:
        command = [sys.executable, "-m", "tests.runners.s3_server", str(port)]
        process = subprocess.Popen(
            command, stdout=output, stderr=output, env=environment(port, folder)
        )
    try:
        wait_until(lambda: is_open() or process.poll() is not None, log.name)
        assert process.poll() is None, log.read_text()[-3000:]
        yield port
    finally:
        process.kill()
        process.wait()


class Bucket:
    """A new bucket, as a test sees it. Make it in the `environment`."""

    def __init__(self, port):
        self.name, self.endpoint = f"b{uuid.uuid4().hex[:12]}", f"http://127.0.0.1:{port}"
        self.url, self._port = f"s3://{self.name}", port
        self._client = boto3.client("s3", endpoint_url=self.endpoint)
        self.fail()
        self._client.create_bucket(Bucket=self.name)

    def __setitem__(self, key, data):
        self._client.put_object(Bucket=self.name, Key=key, Body=data)

    def __getitem__(self, key):
        return self._client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def names(self):
        listed = self._client.list_objects_v2(Bucket=self.name)
        return [item["Key"] for item in listed.get("Contents", [])]

    def unfinished_uploads(self):
        return self._client.list_multipart_uploads(Bucket=self.name).get("Uploads", [])

    def fail(self, *faults):
        """Replaces the server's faults with these, which `fault` makes."""
        self._post("/_faults", faults)

    def served(self):
        """The `bytes` of objects, and the `requests` for them, since the last call."""
        return {"bytes": 0, "requests": 0} | self._post("/_served", None)

    def _post(self, path, value):
        with closing(http.client.HTTPConnection("127.0.0.1", self._port)) as connection:
            connection.request("POST", path, json.dumps(value))
            return json.load(connection.getresponse())


def fault(pattern, answer, times=10**9, after=0):
    """Of the requests whose "METHOD /path?query" has the pattern, `times` get this answer."""
    return {"pattern": pattern, "answer": answer, "times": times, "after": after}
