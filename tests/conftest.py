import itertools
import socket

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, settings

from beam_lp.cli.main import main
from beam_lp.insertion import feed

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def seeded_entropy(monkeypatch):
    """Fresh seeds are 0, 1, 2, ... in each test. Gives their real source."""
    real = feed.fresh_entropy
    monkeypatch.setattr(feed, "fresh_entropy", itertools.count().__next__)
    return real


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Python code under test may neither look up nor reach another host."""
    connect, look_up = socket.socket.connect, socket.getaddrinfo
    loopback = ("localhost", "127.0.0.1", "::1")

    def guarded_connect(self, address):
        assert self.family == socket.AF_UNIX or address[0] in loopback, address
        return connect(self, address)

    def guarded_look_up(host, *arguments, **keywords):
        assert host in loopback, host
        return look_up(host, *arguments, **keywords)

    monkeypatch.setattr(socket.socket, "connect", guarded_connect)
    monkeypatch.setattr(socket, "getaddrinfo", guarded_look_up)


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Writes the files and runs `beam-lp sample` on them. Gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(files, *flags):
        for name, content in files.items():
            if isinstance(content, pa.Table):
                pq.write_table(content, name, row_group_size=1000)
            elif content is not None:
                (tmp_path / name).write_bytes(
                    content.encode() if isinstance(content, str) else content
                )
        return main(["sample", *files, *flags]), *capsys.readouterr()

    return run
