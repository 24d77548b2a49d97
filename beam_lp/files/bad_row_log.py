"""The account of rows that gave no update, kept by each part and added up by the launcher.

A part does not know on which line it starts. The launcher does, once all have counted theirs.
"""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from beam_lp.files import paths
from beam_lp.files.formats.source import Fault, Source
from beam_lp.files.updates import Block


class BadRowLog:
    """Files under one prefix. A part that is read again replaces its own, so none counts twice."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix

    @contextmanager
    def account(self, file: int, part: int) -> Iterator[Any]:
        """Gives a function that takes each of the part's blocks."""
        counts: Counter[str] = Counter(file=file)
        with ExitStack() as stack:
            faults = None

            def enter(block: Block) -> None:
                nonlocal faults
                counts.update(block.counts, bad=len(block.faults))
                counts["places"] = block.end
                if block.table is not None:
                    counts["total"] = block.ends_in_total
                for fault in block.faults:
                    faults = faults or stack.enter_context(paths.create(self._path(part, "bad")))
                    faults.write(json.dumps(fault).encode() + b"\n")

            yield enter
        with paths.create(self._path(part, "json")) as summary:
            summary.write(json.dumps(counts).encode())

    def _path(self, part: int, suffix: str) -> str:
        return f"{self._prefix}-{part:010}.{suffix}"

    def collect(self, sources: Sequence[tuple[str, Source]], bad_rows: Any) -> Counter[str]:
        """The sum of the blocks' counts, with `bad` rows, and files that end in a `total`.

        Writes the bad rows, in order.
        """
        totals: Counter[str] = Counter()
        before: Counter[int] = Counter()
        ends_in_total: dict[int, int] = {}
        for path in paths.files_in(f"{paths.literal(self._prefix)}-*.json"):
            with paths.open_to_read(path) as summary:
                counts = Counter(json.load(summary))
            number = counts.pop("file")
            if counts["bad"]:
                with paths.open_to_read(path.removesuffix("json") + "bad") as faults:
                    for line in faults:
                        fault = Fault(*json.loads(line))
                        bad_rows.write(_record(*sources[number], fault, before[number]))
            before[number] += counts.pop("places", 0)
            if "total" in counts:
                ends_in_total[number] = counts.pop("total")
            totals += counts
        return totals + Counter(total=sum(ends_in_total.values()))


def _record(name: str, source: Source, fault: Fault, before: int) -> bytes:
    record = {"file": name, source.unit: before + fault.place, "column": fault.column}
    record |= {"value": fault.value, "reason": fault.reason, "text": fault.row}
    return json.dumps(record).encode() + b"\n"
