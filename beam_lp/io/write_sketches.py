"""WriteSketches: the files of `beam-lp sketch`, written by a pipeline."""

import os
import string
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import quote

import apache_beam as beam
from apache_beam.transforms.trigger import AccumulationMode
from apache_beam.transforms.window import BoundedWindow, GlobalWindows
from apache_beam.utils.windowed_value import PaneInfo

from beam_lp.core.errors import show
from beam_lp.files import paths, sketch_files
from beam_lp.io.worker_options import check_workers_reach
from beam_lp.transforms.base import TransformForm, TransformPair
from beam_lp.transforms.merge_sketches import CheckSketches, MergeSketches
from beam_lp.transforms.steps.fields import KeySelector
from beam_lp.transforms.steps.pairs import typed_pairs
from beam_lp.transforms.steps.triggers import has_one_pane

_FIELDS = {"group", "start", "end", "pane"}
_ACCUMULATING = AccumulationMode.ACCUMULATING
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class _WriteSketches(TransformForm):
    def __init__(self, path: str | os.PathLike[str], *, group: KeySelector = None) -> None:
        super().__init__()
        self._take_group(group)
        path = os.fspath(path)
        self._fields = {name for _, name, *_ in string.Formatter().parse(path) if name is not None}
        if unknown := self._fields - _FIELDS:
            allowed = "{group}, {start}, {end} and {pane}"
            raise ValueError(f"a path may hold {allowed}, not {show(min(unknown))}")
        if self._per_key != ("group" in self._fields):
            raise ValueError("a path holds {group} for PerKey, and only for that")
        self._path, self._folder = path, os.getcwd()

    def expand(self, sketches: beam.PCollection) -> beam.PCollection:
        check_workers_reach(sketches.pipeline, self._path)
        windowing = sketches.windowing
        if isinstance(windowing.windowfn, GlobalWindows) == bool(self._fields & {"start", "end"}):
            raise ValueError("a path holds {start} or {end} for windowed input, and only for that")
        if self._groups:
            check = beam.ParDo(CheckSketches(None, True, False, self._groups))
            pairs = typed_pairs(sketches | "Pairs" >> check, bytes)
            sketches = self._with_groups_decoded(pairs, sketches)
        if has_one_pane(windowing):
            merge = MergeSketches.PerKey if self._per_key else MergeSketches.Globally
            sketches |= merge(fanout=1)
        elif "pane" not in self._fields and windowing.accumulation_mode != _ACCUMULATING:
            raise ValueError("each discarding pane would replace the last: put {pane} in the path")
        return sketches | "Store" >> beam.Map(_stored, self._path, self._folder, self._per_key)


def _stored(
    element: Any,
    template: str,
    folder: str,
    per_key: bool,
    window: BoundedWindow = beam.DoFn.WindowParam,
    pane: PaneInfo = beam.DoFn.PaneInfoParam,
) -> str:
    group, sketch = element if per_key else (None, element)
    times = {name: _Time(getattr(window, name).micros) for name in ("start", "end")}
    path = template.format(group=_group_name(group), pane=pane.index, **times)
    path = os.path.join(folder, path) if paths.is_local(path) else path
    sketch_files.store(sketch, path)
    return path


class _Time:
    """A time in UTC that takes a datetime's formats. Its default format has no colon."""

    def __init__(self, micros: int) -> None:
        self._micros = micros

    def __format__(self, form: str) -> str:
        usual = "%Y%m%dT%H%M%S.%fZ" if self._micros % 10**6 else "%Y%m%dT%H%M%SZ"
        return format(_EPOCH + timedelta(microseconds=self._micros), form or usual)


def _group_name(group: object) -> str:
    """Whatever a group holds, it cannot leave the folder, or make a file a hidden one."""
    if isinstance(group, tuple):
        return ",".join(map(_group_name, group))
    name = quote(group if isinstance(group, bytes) else str(group), safe="")
    return f"%{ord(name[0]):02X}{name[1:]}" if name.startswith((".", "_")) else name or "%"


class WriteSketches(TransformPair):
    """Stores one file for each group and window, whole or not at all, and gives its path.

    Where a window fires once, its sketches are added up first. Under a trigger each is written as
    it comes, so give one for each pane, as `BuildSketch` does.

    A group is written as percent-encoded text, so 1 and "1" share a file. A time is in UTC, like
    20260131T120000Z.

    Args:
        path: It holds {group} for `PerKey`; {start} or {end} for windowed input, if you like with
            a format such as {start:%Y-%m-%d}; and {pane} for discarding panes.
        group: As for `MergeSketches`.

    >>> import apache_beam as beam, tempfile
    >>> from beam_lp import BuildSketch, DiffSketch
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with beam.Pipeline("FnApiRunner") as pipeline:
    ...         _ = (
    ...             pipeline
    ...             | beam.Create([("leeds", ("bolts", 3)), ("york", ("nuts", 5))])
    ...             | BuildSketch.PerKey(DiffSketch())
    ...             | WriteSketches.PerKey(folder + "/{group}.blp")
    ...         )
    ...     print(sorted(os.listdir(folder)))
    ['leeds.blp', 'york.blp']
    """

    class Globally(_WriteSketches):
        """Takes sketches."""

    class PerKey(_WriteSketches):
        """Takes (group, sketch) pairs."""
