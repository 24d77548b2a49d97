"""A windowed sample of JSON messages in Kafka, on Flink with parallelism 2, against the exact job.

    tests/runners/python.sh -m benchmarks.kafka_speed [KEYS_IN_A_WINDOW]

Both jobs read the same topic, which is full before they start.
"""

import json
import tempfile
import time
from pathlib import Path

import apache_beam as beam

import beam_lp
from beam_lp.io.kafka_source import read_kafka
from beam_lp.io.source_options import options_of
from benchmarks import recording
from benchmarks.flink_speed import exact_sample
from benchmarks.measure import HEADS, per_update, report
from tests.runners import engines, jobs
from tests.runners.topics import PARTITIONS, Topic

KEYS, WINDOWS, SECONDS = 250_000, 2, 50  # Keys and seconds in each window.
END = jobs.START + WINDOWS * SECONDS
TURNS, WARMING_KEYS = 3, 20_000


def records(keys):
    for number in range(WINDOWS * keys):
        key = number % keys
        message = b'{"key": "k%011d", "delta": %d}' % (key, key % 199 - 99 or 1)
        yield message, PARTITIONS[number % 2], jobs.START + number * SECONDS // keys
    for partition in PARTITIONS:  # These close the last window.
        yield b'{"key": "later", "delta": 1}', partition, END + 1


class NoteStart(beam.DoFn):
    """Notes when its stage's first bundle began, which is when the first message reached Python."""

    def __init__(self, folder):
        self.folder, self.is_noted = folder, False

    def start_bundle(self):
        if not self.is_noted:
            (Path(self.folder) / f"began-{time.time()}").touch()
            self.is_noted = True

    def process(self, table):
        return (table,)


class LoadJson(NoteStart):
    def process(self, record):
        fields = json.loads(record[1])
        return ((fields["key"], fields["delta"]),)


class FirstKeyOnly(NoteStart):
    def process(self, record):
        return (("first", 1),) if record[1].startswith(b'{"key": "k00000000000"') else None


def note_end(_, folder, window=beam.DoFn.WindowParam):
    if window.end <= END:
        (Path(folder) / f"ended-{time.time()}").touch()


def windowed(updates):
    return updates | beam.WindowInto(beam.window.FixedWindows(SECONDS))


def our_job(pipeline, source, folder):
    updates, _ = pipeline | beam_lp.ReadEvents(source, "key", "delta", batch_seconds=SECONDS)
    return windowed(updates | beam.ParDo(NoteStart(folder))) | beam_lp.LpSample.Globally(1, 100)


def read(pipeline, source):
    address, _, query = source.removeprefix("kafka://").partition("?")
    return pipeline | "Kafka" >> read_kafka(address, options_of(query))


def exact_job(pipeline, source, folder):
    return exact_sample(windowed(read(pipeline, source) | beam.ParDo(LoadJson(folder))))


def reading_job(pipeline, source, folder):
    return windowed(read(pipeline, source) | beam.ParDo(FirstKeyOnly(folder))) | beam.GroupByKey()


def job_seconds(flink, topic, job):
    """From the first message to the last window's result, so that start-up is left out."""
    with tempfile.TemporaryDirectory() as folder:

        def times(name):
            return [float(path.name[6:]) for path in Path(folder).glob(f"{name}-*")]

        pipeline = beam.Pipeline(options=engines.options_for(flink, "--streaming"))
        _ = job(pipeline, topic.source(), folder) | beam.Map(note_end, folder)
        with engines.running(pipeline):
            engines.wait_until(lambda: len(times("ended")) >= WINDOWS, "the samples", 600)
        return max(times("ended")) - min(times("began"))


def windowed_samples(flink, broker, expansion, keys):
    warming, topic = Topic(broker, expansion), Topic(broker, expansion)
    warming.send(records(min(keys, WARMING_KEYS)))
    topic.send(records(keys))
    job_seconds(flink, warming, our_job)  # Compiles the kernels, and Flink's own code.
    for turn in range(1, TURNS + 1):
        ours, exact = (job_seconds(flink, topic, job) for job in (our_job, exact_job))
        work = (
            f"windowed LpSample of JSON messages in Kafka, {keys:,} keys a window: "
            f"throughput over json.loads, CombinePerKey and Top, turn {turn}"
        )
        report(work, exact / ours, "x", per_update(keys * WINDOWS, ours, exact), at_least=3)
    floor = job_seconds(flink, topic, reading_job)
    work = "its time in the last turn over a job that only reads the messages"
    report(work, ours / floor, "x", per_update(keys * WINDOWS, ours, floor))


def main(keys):
    """Streaming from Kafka on Flink.

    Jobs stream on one machine, with parallelism 2 and the default fanout. Ours decodes messages a
    bundle at a time, and the exact job calls `json.loads` on each.
    """
    print(HEADS)
    with tempfile.TemporaryDirectory() as name:
        folders = [Path(name, server) for server in ("flink", "kafka", "expansion")]
        for folder in folders:
            folder.mkdir()
        with (
            engines.flink(folders[0]) as flink,
            engines.kafka(folders[1]) as broker,
            engines.kafka_expansion(folders[2]) as expansion,
        ):
            windowed_samples(flink, broker, expansion, keys)


if __name__ == "__main__":
    with recording.recorded("speed", "kafka", main):
        main(int((recording.arguments() or [KEYS])[0]))
