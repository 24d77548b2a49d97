"""What a long run shows on standard error."""

import io
import re
import sys
import threading

import pytest

from beam_lp.cli import progress
from beam_lp.files.progress import Progress

MB = 1_000_000


class Errors(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal, self.changed = is_terminal, threading.Condition()

    def isatty(self):
        return self.is_terminal

    def flush(self):
        with self.changed:
            self.changed.notify_all()

    def shows(self, pattern):
        with self.changed:
            return self.changed.wait_for(lambda: re.search(pattern, self.getvalue()), 30)


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    for name in ("_QUIET_SECONDS", "_TERMINAL_SECONDS", "_LOG_SECONDS"):
        monkeypatch.setattr(progress, name, 0.01)


def test_a_terminal_shows_the_pass_its_rate_and_the_time_left(monkeypatch):
    errors, shared = Errors(is_terminal=True), Progress()
    monkeypatch.setattr(sys, "stderr", errors)
    with progress.showing_progress(shared, is_embedded=True):
        shared.expect(400 * MB)
        shared.expect(400 * MB, reading=1)
        assert errors.shows(r"pass 1 +0%")
        shared.advance(100 * MB)
        assert errors.shows(r"pass 1 +25%.* 100MB of 400MB, [\d.]+[kMGT]B/s, \d\d:\d\d left")
        shared.advance(500 * MB)
        assert errors.shows(r"pass 2 +50%.* 200MB of 400MB")
    assert re.search(r"\r +\r$", errors.getvalue())
    assert "\n" not in errors.getvalue()


@pytest.mark.parametrize(
    ("is_terminal", "is_embedded", "shown"),
    [
        (False, True, r"^beam-lp: pass 1, read \d+% of 400 MB, \d+ s\n"),
        (False, False, r"^beam-lp: pass 1, working, \d+ s\n"),
        (True, False, r"pass 1, working for \d\d:\d\d"),
    ],
)
def test_a_log_or_another_runner_has_no_bar(monkeypatch, is_terminal, is_embedded, shown):
    errors, shared = Errors(is_terminal), Progress()
    monkeypatch.setattr(sys, "stderr", errors)
    with progress.showing_progress(shared, is_embedded):
        shared.expect(400 * MB)
        assert errors.shows(shown)
    assert "|" not in errors.getvalue()


@pytest.mark.long
@pytest.mark.parametrize(
    ("line", "passes"),
    [
        ("sample a.csv --key id", 1),
        ("sample a.csv --key id --exact --rows drawn.csv", 3),
        ("diff a.csv b.csv --primary-key id", 2),
    ],
)
def test_passes_are_numbered_through_a_command(command, monkeypatch, line, passes):
    positions, advance = [], Progress.advance

    def recording(self, size):
        advance(self, size)
        positions.append(self.position())

    monkeypatch.setattr(Progress, "advance", recording)
    command(line, {"a.csv": "id,n\n1,2\n", "b.csv": "id,n\n1,3\n"})
    assert positions[-1].number == passes
    assert positions[-1].done == positions[-1].size > 0
