"""Files of Debezium's messages, copied as signed rows before a command's first pass.

Repeats can be dropped only by going through a feed in order. The copy has only the columns that
are needed, and workers can read its parts in any order, and as often as they like.
"""

import functools
import pickle
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from beam_lp.core.errors import show
from beam_lp.files import paths
from beam_lp.files.changelogs import untyped_cells
from beam_lp.files.changelogs.debezium import Wanted
from beam_lp.files.changelogs.envelopes import SNAPSHOT
from beam_lp.files.changelogs.feed import Accepted, Feed, FeedOptions
from beam_lp.files.changelogs.message_files import Batch, merged_batches
from beam_lp.files.changelogs.source import Piece, source_maker
from beam_lp.files.discovery import File
from beam_lp.files.errors import InputError
from beam_lp.files.formats.source import Advance
from beam_lp.files.request import FileOptions
from beam_lp.files.temporary_folder import TemporaryFolder
from beam_lp.reconciling import remarks

_SPLIT_BYTES = 8 << 20
_PIECE_ROWS = 1 << 15
_NO_SNAPSHOT = "it has no snapshot, so it gives how the table changed, and not the table"


@dataclass
class _Copy:
    """Of one file. `pieces` are not yet written."""

    pieces: list[Piece] = field(default_factory=list)
    splits: list[str] = field(default_factory=list)
    size: int = 0
    held: int = 0

    def add(self, piece: Piece, folder: TemporaryFolder) -> None:
        size = sum(len(row.row) for row in piece.bad_rows) + (
            piece.batch.nbytes if piece.batch else 0
        )
        self.pieces.append(piece)
        self.size, self.held = self.size + size, self.held + size
        if self.held >= _SPLIT_BYTES:
            self.write(folder)

    def write(self, folder: TemporaryFolder) -> None:
        if self.pieces:
            self.splits.append(folder.new_path())
            with paths.create(self.splits[-1]) as file:
                pickle.dump(list(_joined(self.pieces)), file, pickle.HIGHEST_PROTOCOL)
        self.pieces, self.held = [], 0


def _joined(pieces: list[Piece]) -> Iterator[Piece]:
    """A batch of long messages has few rows, and each piece costs every pass some time."""
    runs: list[list[Piece]] = []
    for piece in pieces:
        if piece.batch is None:
            yield piece
            continue
        run = runs[-1] if runs else []
        is_full = sum(len(each.lines) for each in run) >= _PIECE_ROWS
        if is_full or not (run and run[0].batch and run[0].batch.schema == piece.batch.schema):
            runs.append([])
        runs[-1].append(piece)
    for run in runs:
        (batch,) = pa.Table.from_batches([each.batch for each in run]).combine_chunks().to_batches()
        yield Piece(batch, np.concatenate([each.lines for each in run]))


def _pieces_in(path: str) -> list[Piece]:
    with paths.open_whole(path) as file:
        return list(pickle.load(file))


class Copier:
    """Copies one feed. Without `collects`, its first bad message is an InputError."""

    def __init__(self, options: FeedOptions, folder: TemporaryFolder, collects: bool) -> None:
        self._feed, self._folder, self._collects = Feed(options), folder, collects
        self._fields: dict[str, pa.DataType | None] = {}
        self._defaults: set[str] = set()
        self._counts: Counter[str] = Counter()

    def copied(
        self, files: Sequence[File], options: FileOptions, wanted: Wanted, advance: Advance
    ) -> tuple[list[File], list[str]]:
        """What stands for the files, and notes on the feed."""
        copies = [_Copy() for _ in files]
        for batch in merged_batches(files, options, wanted, advance):
            accepted = self._feed.accepted(batch.decoded)
            for piece in self._pieces(files[batch.file].name, batch, accepted):
                copies[batch.file].add(piece, self._folder)
            if sum(copy.held for copy in copies) > 8 * _SPLIT_BYTES:
                for copy in copies:
                    copy.write(self._folder)
        self._check(files[0].name)
        found = []
        for file, copy in zip(files, copies, strict=True):
            copy.write(self._folder)
            splits = [functools.partial(_pieces_in, path) for path in copy.splits]
            make = source_maker(
                file.path, copy.size, self._fields, self._feed.history.forms, splits
            )
            found.append(file._replace(source=make, constants=(), changelog="debezium"))
        return found, self._notes()

    def _pieces(self, name: str, batch: Batch, accepted: Accepted) -> Iterator[Piece]:
        records, stops = batch.records, dict(accepted.conflicts)
        stops |= {} if self._collects else accepted.refused
        if stops:
            hint = "" if min(stops) in accepted.conflicts else " (--bad-rows FILE collects these)"
            raise InputError(
                f"{name}: line {records.lines[min(stops)]:,}: {stops[min(stops)]}{hint}"
            )
        if accepted.refused:
            bad_rows = [records.bad_row(*pair) for pair in sorted(accepted.refused.items())]
            yield Piece(None, bad_rows=bad_rows)
        self._counts += accepted.counts
        for rows in accepted.rows:
            self._fields |= rows.changes.fields
            self._defaults |= rows.changes.defaults
            self._counts["snapshot"] += bool((rows.changes.positions["commit"] == SNAPSHOT).any())
            yield Piece(rows.batch, records.lines[rows.places])

    def _check(self, name: str) -> None:
        options = self._feed.options
        if not self._fields:
            table = "" if options.table is None else f" of the table {show(options.table)}"
            raise InputError(f"{name}: it has no change{table} that can be counted")

    def _notes(self) -> list[str]:
        notes = [] if self._counts["snapshot"] else [_NO_SNAPSHOT]
        if count := self._counts["repeats"]:
            notes.append(f"messages dropped as repeats: {count:,}")
        if count := self._counts["no position"]:
            notes.append(
                f"messages with no position in a log, whose repeats would count: {count:,}"
            )
        if None in self._fields.values():
            notes.append(untyped_cells.NOTE)
        if self._defaults:
            notes.append(
                f"a null in {remarks.the_columns(sorted(self._defaults))} comes as its default, "
                "unless the connector has value.converter.replace.null.with.default=false"
            )
        return notes
