"""Sending records to Kafka, and adding up what a job says became of them."""

import json
import time
import uuid
from contextlib import closing
from typing import NamedTuple

from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from tests.runners import engines, jobs

PARTITIONS = (0, 1)


class Topic:
    """A new topic. `sent` counts its records, other than tombstones."""

    def __init__(self, broker, expansion):
        self.name, self.sent = f"topic-{uuid.uuid4().hex}", 0
        self._broker, self._expansion = broker, expansion

    def source(self, *options, address=None):
        query = "&".join([f"expansion_service={self._expansion}", *options])
        return f"kafka://{address or self._broker.address}/{self.name}?{query}"

    def send(self, records):
        """Takes (value, partition, seconds since 1970), and waits until the broker has them all."""
        with closing(KafkaProducer(bootstrap_servers=self._broker.address)) as producer:
            receipts = []
            for value, partition, seconds in records:
                stamp = round(1000 * seconds)
                # Kafka's client takes a tombstone only with a key.
                key = b"key" if value is None else None
                receipts.append(
                    producer.send(self.name, value, key, partition=partition, timestamp_ms=stamp)
                )
                self.sent += value is not None
            for receipt in receipts:
                receipt.get(120)

    def send_updates(self, count, age=0, partitions=PARTITIONS):
        """So many updates of 1, stamped `age` seconds before they are sent."""
        self.send(
            (update(number), partitions[number % len(partitions)], time.time() - age)
            for number in range(count)
        )

    def send_bad(self, count, partitions=PARTITIONS):
        """Each differs from all others, so that a dead letter that is written twice shows."""
        self.send(
            (f"bad {uuid.uuid4()}".encode(), partitions[number % len(partitions)], time.time())
            for number in range(count)
        )

    def committed(self, group):
        """How many records the group's committed offsets have passed."""
        with closing(
            KafkaConsumer(
                bootstrap_servers=self._broker.address, group_id=group, enable_auto_commit=False
            )
        ) as consumer:
            offsets = [consumer.committed(TopicPartition(self.name, each)) for each in PARTITIONS]
        return sum(offset or 0 for offset in offsets)


def update(number):
    """There are so few keys that a sample has them all."""
    return json.dumps({"key": f"key-{number % 10}"}).encode()


class Counts(NamedTuple):
    counted: int
    bad: int
    dropped: int


def monitor_counts(folder, prefix="out"):
    """By the monitor job's last reading."""
    readings = [line for line in jobs.json_lines(folder, prefix) if line["kind"] == "reading"]
    last = max(readings, key=lambda line: line["end"], default={"updates": 0, "dropped": 0})
    return Counts(last["updates"], _bad(folder, prefix), last["dropped"])


def sample_counts(folder, windows_of_an_update, prefix="out"):
    """By the last revision of each of the samples job's windows."""
    lines = sorted(jobs.json_lines(folder, prefix), key=lambda line: line["revision"])
    samples = {line["end"]: line["sample"] for line in lines}.values()
    total = sum(item["value"] for sample in samples for item in sample["items"])
    reports = jobs.json_lines(folder, f"{prefix}.dropped")
    dropped = max((line["total"] for line in reports), default=0)
    return Counts(total / windows_of_an_update, _bad(folder, prefix), dropped)


def _bad(folder, prefix):
    return len({line["element"] for line in jobs.json_lines(folder, f"{prefix}.bad")})


def all_accounted_for(topic, counts_of, *arguments):
    """Waits until the counts reach what was sent, checks that they equal it, and gives them."""
    try:
        engines.wait_until(lambda: sum(counts_of(*arguments)) >= topic.sent, "every record")
    finally:
        counts = counts_of(*arguments)
        assert sum(counts) == topic.sent, f"{counts}, of {topic.sent} records"
    return counts
