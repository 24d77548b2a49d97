"""Beam's Kafka reader, set up so that a restart skips nothing and its options are not displayed.

Any option that is not listed here is passed to Kafka's consumer.

- `start` says where a job with no saved state begins. `earliest` is the default without a
  `group.id`, and `latest` is the first record sent after the reader has started. Neither goes with
  a `group.id`, because Kafka would prefer its offsets. `committed` is those offsets, or the oldest
  record where there are none: it is the default with a `group.id`, and warns unless it is written
  out. A time, such as `2026-01-31T12:00:00Z`, is each partition's first record from then on, and
  the job fails if a partition has none.
- `group.id` names the group whose offsets are committed after each checkpoint, and at no other
  time. `enable.auto.commit=true` is refused.
- `timestamps` is `CreateTime` by default, or `LogAppendTime` or `ProcessingTime`.
- `expansion_service=HOST:PORT` names Beam's expansion service, since the reader is in Java.

The reader moves a partition's watermark to its latest record, and to the present once it is idle.
It reconnects by itself when a broker restarts. A restored job goes on from the offsets in its
state, and on Flink keeps its old consumer options, passwords included. If Kafka has deleted the
records at those offsets, the job goes on from the oldest that remain, and only the consumer's log
says so.
"""

import warnings
from datetime import datetime
from typing import Any

import apache_beam as beam
from apache_beam.io.kafka import ReadFromKafka

_RESET, _AUTO_COMMIT, _GROUP = "auto.offset.reset", "enable.auto.commit", "group.id"
_STARTS = "earliest, latest, committed, or a time with its zone, such as 2026-01-31T12:00:00Z"


def read_kafka(
    address: str, options: dict[str, str], with_metadata: bool = False
) -> beam.PTransform:
    """Gives the (key, value) records of HOST:PORT/TOPIC. Other options are the consumer's."""
    servers, _, topic = address.partition("/")
    if not servers or not topic:
        raise ValueError("a Kafka source is kafka://HOST:PORT/TOPIC")
    consumer = {"bootstrap.servers": servers, **options}
    timestamps = consumer.pop("timestamps", ReadFromKafka.create_time_policy)
    expansion_service = consumer.pop("expansion_service", None)
    if consumer.setdefault(_AUTO_COMMIT, "false").strip().lower() != "false":
        raise ValueError(
            f"{_AUTO_COMMIT} would commit records that no checkpoint holds yet: leave it out. "
            f"With {_GROUP}, offsets are committed after each checkpoint"
        )
    reset, start_time = _start(consumer.pop("start", None), consumer)
    return _ReadWithoutDisplay(
        consumer_config={_RESET: reset, **consumer},
        topics=[topic],
        start_read_time=start_time,
        commit_offset_in_finalize=_GROUP in consumer,
        timestamp_policy=timestamps,
        with_metadata=with_metadata,
        expansion_service=expansion_service,
    )


def _start(start: str | None, consumer: dict[str, str]) -> tuple[str, int | None]:
    """Where a partition with no offset begins, and the time to seek to, in milliseconds."""
    has_group = _GROUP in consumer
    if start is None and has_group:
        warnings.warn(
            f"with {_GROUP}, a job that has no saved state begins at the committed offsets, so its "
            "first windows and its running norm lack the earlier records: give start=committed to "
            "accept that",
            stacklevel=2,
        )
    if start == "committed" and not has_group:
        raise ValueError(f"start=committed needs {_GROUP}")
    if start is None or start == "committed":
        return "earliest", None
    if start not in ("earliest", "latest"):
        return "earliest", _milliseconds(start)
    if has_group:
        raise ValueError(
            f"start={start} cannot override a group's committed offsets: leave out {_GROUP}, or "
            "give start=committed or a time"
        )
    if consumer.get(_RESET, start) != start:
        raise ValueError(f"start={start} and {_RESET} disagree: leave out one of them")
    return start, None


def _milliseconds(text: str) -> int:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"start must be {_STARTS}") from None
    if time.tzinfo is None or time.timestamp() < 0:
        raise ValueError(f"start must be {_STARTS}")
    return round(time.timestamp() * 1000)


class _ReadWithoutDisplay(ReadFromKafka):
    """Java puts every option of the consumer in its steps' display data, passwords included."""

    def to_runner_api_transform(self, context: Any, full_label: str) -> Any:
        whole = super().to_runner_api_transform(context, full_label)
        names = list(whole.subtransforms)
        while names:
            step = context.transforms.get_proto_from_id(names.pop())
            step.ClearField("display_data")
            names += step.subtransforms
        return whole
