"""A watched bucket whose service fails: each file is counted once, or is a bad element."""

import pytest

from beam_lp import BadElement
from beam_lp.files.request import Request
from beam_lp.io import watched_folder
from tests.helpers.bucket import Bucket, failing

PATH, ROWS = "bucket://b/in/a.csv", 5000
MONITOR = "monitor --source bucket://b/in --key k --every 1 --duration 3"


@pytest.fixture(autouse=True)
def objects(monkeypatch):
    text = b"k,x\n" + b"".join(b"%d,%s\n" % (row, b"x" * 1000) for row in range(ROWS))
    monkeypatch.setattr(Bucket, "objects", {PATH: text, "bucket://b/in/b.csv": b"k\nb\n"})
    monkeypatch.setattr(Bucket, "downloads", [])
    monkeypatch.setattr(watched_folder, "_WAITS", (0, 0), raising=False)


def outputs():
    return list(watched_folder.read_file(PATH, Request(("k",))))


@pytest.mark.parametrize("operation", ["open", "read"])
@pytest.mark.parametrize("code", [403, 404, 503])
def test_an_unreadable_object_is_one_bad_element(operation, code, monkeypatch):
    monkeypatch.setattr(Bucket, "before", failing(operation, "a.csv", code))
    (bad,) = outputs()
    assert (type(bad), bad.element, f"status {code}" in bad.reason) == (BadElement, PATH, True)


@pytest.mark.long
def test_each_row_comes_once_wherever_a_download_fails_for_a_moment(monkeypatch):
    expected = outputs()
    assert len(expected) > 1
    for after in range(len(Bucket.downloads)):
        monkeypatch.setattr(Bucket, "before", failing("read", "a.csv", 503, times=2, after=after))
        assert outputs() == expected


@pytest.mark.long
def test_the_stream_goes_on_after_an_unreadable_object(command, monkeypatch):
    monkeypatch.setattr(Bucket, "before", failing("open", "a.csv", 403))
    status, output, errors = command(MONITOR)
    assert (status, "of 1 updates" in output, errors.count(f"left out {PATH}")) == (0, True, 1)


@pytest.mark.long
def test_a_listing_that_fails_for_a_moment_loses_nothing(command, monkeypatch):
    monkeypatch.setattr(Bucket, "before", failing("list", "in/", 503, times=1))
    with pytest.warns(UserWarning, match="bucket://b/in: the service is not available"):
        status, output, _ = command(MONITOR)
    assert (status, "of 5,001 updates" in output) == (0, True)


@pytest.mark.long
@pytest.mark.parametrize("code", [403, 404])
def test_a_bucket_that_is_forbidden_or_missing_stops_the_job(code, command, monkeypatch):
    monkeypatch.setattr(Bucket, "before", failing("list", "in/", code))
    status, _, errors = command(MONITOR)
    assert (status, f"bucket://b/in: status {code}" in errors) == (2, True)
