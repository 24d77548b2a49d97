"""Files with one of Debezium's messages on each line, decoded in the order of the source's log."""

import heapq
import os
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from beam_lp.files.changelogs.debezium import Decoded, Wanted, decoded
from beam_lp.files.changelogs.envelopes import SNAPSHOT, Envelopes, Position, earliest, envelopes_of
from beam_lp.files.discovery import File
from beam_lp.files.errors import InputError, attempting, naming
from beam_lp.files.formats.detection import detect_source
from beam_lp.files.formats.line_files import LineSource
from beam_lp.files.formats.source import Advance, no_progress
from beam_lp.files.formats.text import Records
from beam_lp.files.request import FileOptions, Request

_MOST_THREADS = 8
_CHUNK_BYTES = 8 << 20  # A message with its schema has several kilobytes.
_START = (SNAPSHOT - 1, 0)


class Batch(NamedTuple):
    """`file` is a place among the files."""

    file: int
    records: Records
    decoded: Decoded


def lines_of(path: str, options: FileOptions) -> LineSource | None:
    """None if the file is empty."""
    plain = FileOptions("lines", encoding=options.encoding, skip_lines=options.skip_lines)
    source = detect_source(path, Request(options=plain))
    if source is None or isinstance(source, LineSource):
        return source
    raise InputError("it is not text with one message on each line")


def batches_in(
    source: LineSource, advance: Advance = no_progress
) -> Generator[Records, None, None]:
    for records in source.records(0, None, advance, _CHUNK_BYTES):
        if len((records := records.below(source.skipped)).lines):
            yield records


def has_messages(file: File, options: FileOptions) -> bool:
    """Whether a change comes among the first lines that are not passed over."""
    with attempting(), naming(file.name):
        source = None if file.source else lines_of(file.path, replace(options, **file.options))
        first = _first_envelopes(source) if source else None
        return first is not None and first.has_any()
    return False


def _first_envelopes(source: LineSource) -> Envelopes | None:
    with closing(batches_in(source)) as batches:
        found = (envelopes_of(records.texts, None) for records in batches)
        return next((each for each in found if len(each.places) or each.refused), None)


def _first_position(source: LineSource) -> Position:
    first = _first_envelopes(source)
    return earliest(first.positions) if first and len(first.places) else _START


def merged_batches(
    files: Sequence[File], options: FileOptions, wanted: Wanted, advance: Advance
) -> Iterator[Batch]:
    """The file that is furthest behind is read next, so files may be the partitions of a topic."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    heap: list[tuple[Position, int]] = []
    with ThreadPoolExecutor(threads) as pool:
        readers = {}
        for number, file in enumerate(files):
            with naming(file.name):
                if source := lines_of(file.path, replace(options, **file.options)):
                    readers[number] = _decoded(source, wanted, advance, pool, threads)
                    heap.append((_first_position(source) if len(files) > 1 else _START, number))
        heapq.heapify(heap)
        while heap:
            position, number = heapq.heappop(heap)
            with naming(files[number].name):
                found = next(readers[number], None)
            if found:
                yield Batch(number, *found)
                for last in [changes.positions[-1] for changes in found[1].changes]:
                    position = max(position, (int(last["commit"]), int(last["offset"])))
                heapq.heappush(heap, (position, number))


def _decoded(
    source: LineSource, wanted: Wanted, advance: Advance, pool: ThreadPoolExecutor, ahead: int
) -> Iterator[tuple[Records, Decoded]]:
    def decode(records: Records) -> tuple[Records, Decoded]:
        return records, decoded(records.texts, wanted)

    waiting: deque[Future[tuple[Records, Decoded]]] = deque()
    for records in batches_in(source, advance):
        waiting.append(pool.submit(decode, records))
        if len(waiting) > ahead:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()
