"""Listing a folder, and what is skipped in it for its name."""

import os

import pytest

from beam_lp.files import listing
from tests.helpers.bucket import Bucket
from tests.helpers.files import write

NAMES = [".part/t.csv", "_SUCCESS", "_delta_log/1.parquet", "a/_old/t.csv", "a/t.csv"]


def test_each_folder_is_listed_once(tmp_path, monkeypatch):
    for name in NAMES:
        write(tmp_path / name, "")
    opened, scandir = [], os.scandir

    def noting(path):
        opened.append(path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", noting)
    found = listing.existing(str(tmp_path))
    assert found.files == [f"{tmp_path}/a/t.csv"]
    assert found.skipped_data() == f"{tmp_path}/a/_old/t.csv"
    assert opened == [str(tmp_path), f"{tmp_path}/a", f"{tmp_path}/a/_old"]


@pytest.mark.parametrize("pattern", ["bucket://b", "bucket://b/*", "bucket://b/**/*.csv"])
def test_a_bucket_gives_its_skipped_data_from_the_same_listing(pattern, monkeypatch):
    monkeypatch.setattr(Bucket, "objects", {f"bucket://b/{name}": b"" for name in NAMES})
    found = listing.existing(pattern)
    Bucket.objects.clear()
    assert found.files == ["bucket://b/a/t.csv"]
    assert found.skipped_data() == "bucket://b/a/_old/t.csv"
