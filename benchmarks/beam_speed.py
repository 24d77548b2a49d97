"""The transforms beside exact Beam pipelines, on FnApiRunner with one worker."""

import random

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc

import beam_lp
from benchmarks import workloads
from benchmarks.measure import in_new_process, per_update, report, resident_bytes, seconds, updates

ROWS, BATCHED_ROWS, GROUPS = 2_000_000, 10_000_000, 50_000

# Elements wait here. In `Create`, coding and typing them would cost more than the work measured.
SOURCES = {}


class _Source(beam.DoFn):
    def process(self, name):
        yield from SOURCES[name]

    def infer_output_type(self, input_type):
        """Given outright, since Beam would walk every element to infer it."""
        return beam.typehints.Any


class _DoNothing(beam.CombineFn):
    def create_accumulator(self):
        return 0

    def add_input(self, accumulator, element):
        return accumulator

    def merge_accumulators(self, accumulators):
        return 0

    def extract_output(self, accumulator):
        return accumulator


def arrival(pair):
    return random.expovariate(abs(pair[1])) if pair[1] else float("inf")


def exact(rows):
    return rows | beam.CombinePerKey(sum) | beam.combiners.Top.Smallest(100, key=arrival)


def sample(rows):
    return rows | beam_lp.LpSample.Globally(p=1, k=100)


def sample_groups(rows):
    return rows | beam_lp.LpSample.PerKey(p=1, k=100)


def job(source, build):
    def run():
        with beam.Pipeline("FnApiRunner") as pipeline:
            build(pipeline | beam.Create([source]) | beam.ParDo(_Source()))

    return run


def _pairs(count):
    table = updates(count, 12)
    return list(zip(table["key"].to_pylist(), table["delta"].to_pylist(), strict=True))


def _batches(table):
    """Each has its own buffers, as a reader's do. Beam pickles some elements to learn their size,
    and a slice would take the whole table with it.
    """
    return [pa.concat_batches([part]) for part in table.to_batches(65_536)]


def repeating_keys():
    """Beam on keys that repeat.

    Times are of whole `FnApiRunner` pipelines on the same rows. Here Beam's combiner lifting sums
    most rows before the shuffle. The time for each further row comes from a stream ten times as
    long.
    """
    for name, table in [
        ("4M words", workloads.words()),
        ("4M short ids", workloads.short_ids()),
    ]:
        rows = list(zip(table["key"].to_pylist(), table["delta"].to_pylist(), strict=True))
        batches = _batches(table)
        SOURCES.update(rows=rows, batches=batches, longer=batches * 10, nothing=[])
        job("batches", sample)()
        batched, longer, fixed, ours, nothing, theirs = seconds(
            job("batches", sample),
            job("longer", sample),
            job("nothing", exact),
            job("rows", sample),
            job("rows", lambda rows: rows | beam.CombineGlobally(_DoNothing())),
            job("rows", exact),
            rounds=3,
        )
        work = f"LpSample, {name} in Arrow batches: speed over CombinePerKey and Top"
        report(work, theirs / batched, "x", per_update(len(rows), batched, theirs), at_least=50)
        further = (longer - batched) / 9
        detail = (
            f"{per_update(len(rows), further, theirs - fixed)}; an empty job takes {fixed:.2f} s"
        )
        report("the same for each further row", (theirs - fixed) / further, "x", detail)
        report("the same as rows", theirs / ours, "x", per_update(len(rows), ours, theirs))
        work = "as rows: time over a CombineFn that does nothing"
        report(work, ours / nothing, "x", per_update(len(rows), ours, nothing), at_most=1.1)
        SOURCES.clear()


def rows_and_batches():
    SOURCES.update(rows=_pairs(ROWS), batches=_batches(updates(BATCHED_ROWS, 12)))
    combine = beam_lp.SketchCombineFn(beam_lp.LpSampler(p=1, k=100))
    job("batches", sample)()
    ours, batched, twice, nothing, combined, theirs = seconds(
        job("rows", sample),
        job("batches", sample),
        job("batches", lambda rows: rows | beam_lp.LpSample.Globally(p=1, k=100, exact=True)),
        job("rows", lambda rows: rows | beam.CombineGlobally(_DoNothing())),
        job("rows", lambda rows: rows | beam.CombineGlobally(combine)),
        job("rows", exact),
        rounds=3,
    )
    work = "LpSample, 2M rows"
    report(
        f"{work}: speed over CombinePerKey and Top",
        theirs / ours,
        "x",
        per_update(ROWS, ours, theirs),
        at_least=5,
    )
    report(
        f"{work}: time over a CombineFn that does nothing",
        ours / nothing,
        "x",
        per_update(ROWS, ours, nothing),
        at_most=1.1,
    )
    report(
        "the same for SketchCombineFn", combined / nothing, "x", per_update(ROWS, combined, nothing)
    )
    batched *= ROWS / BATCHED_ROWS
    work = "LpSample, 10M rows in Arrow batches: speed over CombinePerKey and Top"
    report(work, theirs / batched, "x", per_update(ROWS, batched, theirs), at_least=25)
    twice *= ROWS / BATCHED_ROWS
    work = "the same with exact=True"
    report(work, theirs / twice, "x", per_update(ROWS, twice, theirs), at_least=10)
    SOURCES.clear()


def exact_norm(rows):
    sizes = rows | beam.CombinePerKey(sum) | beam.Map(lambda pair: abs(pair[1]))
    return sizes | beam.CombineGlobally(sum)


def norms():
    SOURCES.update(rows=_pairs(ROWS))
    ours, theirs = seconds(
        job("rows", lambda rows: rows | beam_lp.LpNorm.Globally(p=1)),
        job("rows", exact_norm),
        rounds=3,
    )
    work = "LpNorm, 2M rows: speed over CombinePerKey and CombineGlobally"
    report(work, theirs / ours, "x", per_update(ROWS, ours, theirs), at_least=5)
    SOURCES.clear()


def _make_groups():
    pairs = _pairs(GROUPS)
    SOURCES.update(groups=[(key, (key, delta)) for key, delta in pairs], sums=pairs)


def peak_of_groups():
    _make_groups()
    job("groups", sample_groups)()
    return resident_bytes("VmHWM")


def many_groups():
    _make_groups()
    ours, theirs = seconds(
        job("groups", sample_groups), job("sums", lambda rows: rows | beam.CombinePerKey(sum))
    )
    work = "PerKey, 50,000 groups"
    report(
        f"{work}: time over CombinePerKey(sum)",
        ours / theirs,
        "x",
        per_update(GROUPS, ours, theirs),
        at_most=10,
    )
    report(
        f"{work}: peak memory of the whole process",
        in_new_process(peak_of_groups) / 1e6,
        " MB",
        "",
        at_most=500,
    )


def measured_samples():
    """GSample and SlidingSample on Beam.

    Times are of whole `FnApiRunner` pipelines, with distinct 12-byte keys. The exact pipeline runs
    on 500,000 rows, and the comparison is per update.
    """
    table = updates(BATCHED_ROWS, 12)
    table = table.set_column(1, "delta", pc.abs(table["delta"]))
    batches = _batches(table)
    SOURCES.update(rows=[(key, abs(delta)) for key, delta in _pairs(ROWS // 4)], batches=batches)
    g, fields = beam_lp.measures.Huber(3), {"key": "key", "delta": "delta"}
    transforms = {
        "GSample, Huber": lambda: beam_lp.GSample.Globally(g, 100),
        "the same with deletions=True": lambda: beam_lp.GSample.Globally(g, 100, deletions=True),
        "GSample, Power(0.75)": lambda: beam_lp.GSample.Globally(beam_lp.measures.Power(0.75), 100),
        "SlidingSample, Huber, W = 10^6": lambda: beam_lp.SlidingSample.Globally(
            g, 10**6, 100, time="delta", **fields
        ),
    }
    theirs, rows, *times = seconds(
        job("rows", exact),
        job("rows", lambda rows: rows | transforms["GSample, Huber"]()),
        *[job("batches", lambda rows, make=make: rows | make()) for make in transforms.values()],
        rounds=3,
    )
    theirs, rows = theirs / (ROWS // 4), rows / (ROWS // 4)
    work = "GSample, Huber, 500,000 rows: speed over CombinePerKey and Top"
    report(work, theirs / rows, "x", per_update(1, rows, theirs))
    for name, spent in zip(transforms, times, strict=True):
        spent /= BATCHED_ROWS
        report(
            f"{name}, 10M rows in Arrow batches", theirs / spent, "x", per_update(1, spent, theirs)
        )


def main():
    """Beam on distinct keys.

    Times are of whole `FnApiRunner` pipelines, with 12-byte string keys. The exact pipeline runs on
    2 million rows, and the comparison is per update.
    """
    rows_and_batches()
    norms()
    many_groups()
