"""The log of bad rows, with counts of the rest. Each split writes one, and the launcher joins them.

A split does not know on which line it starts. The launcher does, once all have counted theirs.
"""

import glob
import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

from beam_lp.files import listing, paths
from beam_lp.files.formats.source import BadRow, Source
from beam_lp.files.updates import UpdateBatch


class BadRowLog:
    """Files under one prefix. A split that is read again replaces its own, so none counts twice."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix

    @contextmanager
    def recording(self, file: int, split: int) -> Iterator[Callable[[UpdateBatch], None]]:
        """Gives a function to call with each of the split's batches."""
        counts: Counter[str] = Counter(file=file)
        with ExitStack() as stack:
            log = None

            def record(batch: UpdateBatch) -> None:
                nonlocal log
                counts.update(batch.counts, bad=len(batch.bad_rows))
                counts["places"] = batch.end
                if batch.table is not None:
                    counts["total"] = batch.ends_in_total
                for bad_row in batch.bad_rows:
                    log = log or stack.enter_context(paths.create(self._path(split, "bad")))
                    log.write(json.dumps(bad_row).encode() + b"\n")

            yield record
        with paths.create(self._path(split, "json")) as summary:
            summary.write(json.dumps(counts).encode())

    def _path(self, split: int, suffix: str) -> str:
        return f"{self._prefix}-{split:010}.{suffix}"

    def collect(
        self, sources: Sequence[tuple[str, Source]], output: BinaryIO | None
    ) -> Counter[str]:
        """Writes the bad rows in order, and adds up the batches' counts.

        It also counts the `bad` rows, and the files that end in a `total`.
        """
        totals: Counter[str] = Counter()
        before: Counter[int] = Counter()
        ends_in_total: dict[int, int] = {}
        for path in listing.files_in(f"{glob.escape(self._prefix)}-*.json"):
            with paths.open_to_read(path) as summary:
                counts = Counter(json.load(summary))
            file = counts.pop("file")
            if counts["bad"] and output is not None:
                with paths.open_whole(path.removesuffix("json") + "bad") as log:
                    for line in log:
                        bad_row = BadRow(*json.loads(line)).after(before[file])
                        output.write(_json_line(*sources[file], bad_row))
            before[file] += counts.pop("places", 0)
            if "total" in counts:
                ends_in_total[file] = counts.pop("total")
            totals += counts
        return totals + Counter(total=sum(ends_in_total.values()))


def _json_line(name: str, source: Source, bad_row: BadRow) -> bytes:
    fields = {"file": name, source.unit: bad_row.place, "column": bad_row.column}
    fields |= {"value": bad_row.value, "reason": bad_row.reason, "text": bad_row.row}
    return json.dumps(fields).encode() + b"\n"
