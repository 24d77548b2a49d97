"""Stored sketches: whole or not at all, on any of Beam's file systems, and in pipelines."""

import os
import resource
import signal
import subprocess
import sys

import apache_beam as beam
import pytest
from apache_beam.transforms import trigger, window

from beam_lp import BuildSketch, FormatError, LpSampler, MergeSketches, ReadSketches, WriteSketches
from beam_lp.files import sketch_files
from tests.helpers.pipelines import OUTPUT, UPDATES, keep, output_of, pipeline_on, stamp
from tests.helpers.sketches import filled

EMPTY = LpSampler(p=1, k=10)
OLD, NEW = filled(EMPTY.copy(), [("old", 1)]), filled(EMPTY.copy(), UPDATES)


def test_a_full_disk_leaves_the_old_file(tmp_path):
    """A limit on a file's size makes a write fail part of the way, as a full disk does."""
    sketch_files.store(OLD, path := str(tmp_path / "a.blp"))
    before, size = resource.getrlimit(resource.RLIMIT_FSIZE), len(NEW.to_bytes())
    resource.setrlimit(resource.RLIMIT_FSIZE, (size // 2, before[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            sketch_files.store(NEW, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (sketch_files.load(path), os.listdir(tmp_path)) == (OLD, ["a.blp"])


def test_a_kill_leaves_the_old_file_and_nothing_that_a_folder_would_list(tmp_path):
    sketch_files.store(OLD, path := str(tmp_path / "a.blp"))
    script = f"""
import os
from beam_lp.files import paths
with paths.replacing({path!r}) as file:
    file.write(b"half" * 9999)
    os.kill(os.getpid(), {signal.SIGKILL:d})
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -signal.SIGKILL
    assert read_sketches(tmp_path) == [OLD]


def test_a_link_stays_a_link_and_a_mode_stays(tmp_path):
    (real := tmp_path / "real.gz").touch(0o600)
    (link := tmp_path / "link").symlink_to(real)
    sketch_files.store(NEW, str(link))
    assert (link.is_symlink(), real.stat().st_mode & 0o777) == (True, 0o600)
    assert real.read_bytes() == NEW.to_bytes()


def read_sketches(files, then=None, **options):
    OUTPUT.clear()
    with pipeline_on() as pipeline:
        sketches = pipeline | ReadSketches(files, **options)
        _ = (sketches | then if then else sketches) | beam.Map(keep)
    return list(OUTPUT)


@pytest.mark.long
def test_each_group_and_window_has_a_file_and_they_add_up(tmp_path):
    groups = ["../up", ("a", "b"), "_x"]
    timed = [((groups[n % 3], update), n % 2 * 86_400) for n, update in enumerate(UPDATES)]
    written = output_of(
        timed,
        stamp()
        | beam.WindowInto(window.FixedWindows(86_400))
        | BuildSketch.PerKey(EMPTY)
        | WriteSketches.PerKey(tmp_path / "{group}/{start:%Y-%m-%d}.blp"),
    )
    folders, days = ["%2E.%2Fup", "%5Fx", "a,b"], ["1970-01-01", "1970-01-02"]
    assert sorted(written) == [f"{tmp_path}/{name}/{day}.blp" for name in folders for day in days]
    assert read_sketches(tmp_path, MergeSketches.Globally()) == [NEW]
    ((path, sketch),) = read_sketches([tmp_path / "a,b/*02.blp"], with_paths=True)
    assert (path, sketch) == (sorted(written)[-1], filled(EMPTY.copy(), UPDATES[1::6]))


def test_sketches_for_one_file_are_added(tmp_path):
    output_of([OLD, NEW], WriteSketches.Globally(path := str(tmp_path / "sum.blp")))
    assert sketch_files.load(path) == OLD + NEW


def test_a_missing_or_damaged_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"none\*: there is no such file"):
        read_sketches(tmp_path / "none*")
    (tmp_path / "cut.blp").write_bytes(NEW.to_bytes()[:-1])
    with pytest.raises(FormatError, match=r"cut\.blp: the sketch is damaged"):
        read_sketches(tmp_path)


PANES = {
    "trigger": trigger.Repeatedly(trigger.AfterCount(1)),
    "accumulation_mode": trigger.AccumulationMode.DISCARDING,
}


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("a.blp", {}, "{start} or {end}"),
        ("{group}{end}", {}, "for PerKey"),
        ("{day}", {}, "not 'day'"),
        ("{end}", PANES, "{pane}"),
    ],
)
def test_a_path_that_would_lose_sketches_is_refused(path, options, message):
    sketches = (
        pipeline_on() | beam.Create([OLD]) | beam.WindowInto(window.FixedWindows(1), **options)
    )
    with pytest.raises(ValueError, match=message):
        _ = sketches | WriteSketches.Globally(path)
