"""FromChangelog: a database's changes as updates."""

from collections.abc import Sequence
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import PCollection
from apache_beam.transforms.window import GlobalWindows
from apache_beam.typehints import typehints

from beam_lp.core.errors import ParameterError, show
from beam_lp.core.parameters import flag, number
from beam_lp.files.changelogs.feed import FeedOptions
from beam_lp.files.changelogs.repeats import DEFAULT_REMEMBERED
from beam_lp.files.changelogs.signed_updates import EntryUpdates, KeyUpdates
from beam_lp.files.request import Request
from beam_lp.io import changelog_steps as steps
from beam_lp.reconciling.table_sketch import TableSketch, comparison_of
from beam_lp.transforms.steps.elements import BadElement

_MAX_SECONDS = 1e9


class FromChangelog(beam.PTransform):
    """Turns a table's change feed into updates whose sum is the table.

    A snapshot's row or an insert is added, a deleted row is subtracted, and an update is both.
    Messages that Debezium repeats are dropped. One that cannot give the right sum fails the job,
    with its cause and the setting that mends it. `beam_lp.files.changelogs.feed` has the rules.

    It gives (key, delta) pairs, each at the time of its message. Keys are text, as for the command.
    Apply it before any `WindowInto`.

    Args:
        format: "debezium", for envelopes in JSON as bytes, text or dicts. They may be the values of
            (key, value) pairs, or of Kafka's records with metadata, whose partitions are then
            followed in parallel. Or "delta", for rows or Arrow batches of Delta Lake's change
            data feed.
        key: A column's name, or a list of names for a tuple key.
        delta: A column's name. By default every row counts as 1.
        like: In place of those, a `TableSketch`. The updates are then whole rows, for
            `BuildSketch` with an empty sketch of the same parameters.
        table: The one to read, if the feed has several.
        remember: In a stream, how many of a partition's last messages are sure to be recognised
            when they are repeated. State takes up to 16 bytes for each.
        full_rows: Says that before images are whole, so a deleted row's nulls and zeros are
            trusted even if no message has yet shown that.
        decimals: That of the sketches. Amounts are rounded to it.
        batch_seconds: As for `ReadEvents`: updates then come as Arrow tables, which is faster.
        dead_letters: If true, it gives a pair: the updates, and a `BadElement` for each such
            message. The sum then lacks those changes.

    >>> import apache_beam as beam
    >>> row = {"id": 1, "owner": "ana", "balance": 5}
    >>> messages = [
    ...     {"op": "c", "before": None, "after": row, "source": {"lsn": 100}},
    ...     {"op": "u", "before": row, "after": row | {"balance": 3}, "source": {"lsn": 200}},
    ...     {"op": "u", "before": row, "after": row | {"balance": 3}, "source": {"lsn": 200}},
    ... ]
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = (
    ...         pipeline
    ...         | beam.Create(messages)
    ...         | FromChangelog("debezium", key="owner", delta="balance", decimals=2)
    ...         | beam.CombinePerKey(sum)
    ...         | beam.Map(print)
    ...     )
    ('ana', Decimal('3.00'))
    """

    def __init__(
        self,
        format: str,
        key: str | Sequence[str] | None = None,
        delta: str | None = None,
        *,
        like: TableSketch | None = None,
        table: str | None = None,
        remember: int = DEFAULT_REMEMBERED,
        full_rows: bool = False,
        decimals: int = 6,
        batch_seconds: float | None = None,
        dead_letters: bool = False,
    ) -> None:
        super().__init__()
        self._options = FeedOptions(format, table, remember, full_rows)
        interval = None
        if batch_seconds is not None:
            interval = round(1e6 * number("batch_seconds", batch_seconds, 0.001, _MAX_SECONDS))
        updates: KeyUpdates | EntryUpdates
        if like is None:
            names = _checked_names(key, delta)
            updates = KeyUpdates(Request(names, delta, decimals=decimals, changelog=format))
        elif not isinstance(like, TableSketch):
            raise ParameterError(f"like must be a TableSketch, not {show(like)}", "like")
        elif key is not None or delta is not None:
            raise ValueError("like gives whole rows: leave out key and delta")
        else:
            updates, interval = (
                EntryUpdates(comparison_of(like), like.max_key_bytes),
                interval or 10**6,
            )
        self._output = steps.Output(updates, interval, flag("dead_letters", dead_letters))

    def display_data(self) -> dict[str, str]:
        columns = ", ".join(self._output.updates.wanted.names or ())
        return {"format": self._options.format, "columns": columns}

    def expand(self, messages: PCollection) -> Any:
        if not isinstance(messages.windowing.windowfn, GlobalWindows):
            raise ValueError(
                f"{self.label} must see all of a feed together: apply it before WindowInto"
            )
        if self._options.format == "delta":
            step = beam.ParDo(steps.ReadDeltaRows(self._output))
        else:
            batch = beam.ParDo(steps.BatchMessages()).with_output_types(tuple[str, Any])
            messages = messages | "Batch" >> batch
            if messages.is_bounded:
                messages, step = self._grouped(messages)
            else:
                step = beam.ParDo(steps.FollowPartition(self._output, self._options))
        updates, bad = messages | "Read" >> step.with_outputs(steps.BAD, main="updates")
        updates.element_type, bad.element_type = typehints.Any, BadElement
        return (updates, bad) if self._output.dead_letters else updates

    def _grouped(self, batches: PCollection) -> tuple[PCollection, beam.ParDo]:
        sort = beam.ParDo(steps.SortByLog(self._output, self._options))
        keyed, histories = batches | "Sort" >> sort.with_outputs(steps.HISTORIES, main="keyed")
        keyed.element_type, histories.element_type = typehints.KV[int, typehints.Any], typehints.Any
        history = histories | "History" >> beam.CombineGlobally(steps.whole_history)
        read = steps.ReadGroup(self._output, self._options)
        return keyed | "Group" >> beam.GroupByKey(), beam.ParDo(
            read, beam.pvalue.AsSingleton(history)
        )


def _checked_names(key: object, delta: object) -> tuple[str, ...]:
    names = (key,) if isinstance(key, str) else tuple(key) if isinstance(key, list | tuple) else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise ParameterError(
            f"key must be a column's name or a list of names, not {show(key)}", "key"
        )
    if not isinstance(delta, str | None):
        raise ParameterError(f"delta must be a column's name, not {show(delta)}", "delta")
    return names
