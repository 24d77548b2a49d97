import gc
import itertools
import socket

import pytest
from hypothesis import HealthCheck, settings

from beam_lp.cli.main import main
from beam_lp.insertion_only import update_buffer
from tests.helpers.files import write

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Beam and numba load millions of lasting objects, which each collection would visit again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def seeded_entropy(monkeypatch):
    """Fresh seeds are 0, 1, 2, ... in each test. Gives their real source."""
    real = update_buffer.fresh_entropy
    monkeypatch.setattr(update_buffer, "fresh_entropy", itertools.count().__next__)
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
def command(tmp_path, capsys, monkeypatch):
    """Writes the files and runs `beam-lp`. Gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def command(words, files=None):
        for name, content in (files or {}).items():
            if content is not None:
                write(tmp_path / name, content)
        return main(words.split() if isinstance(words, str) else words), *capsys.readouterr()

    return command


@pytest.fixture
def run(command):
    """The same for `beam-lp sample` on those files."""
    return lambda files, *flags: command(["sample", *files, *flags], files)
