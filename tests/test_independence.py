"""What the reference says of readings, windows, panes, copies and restarts.

Each statistical check has a false-alarm rate of 1e-4.
"""

import copy
import multiprocessing
import pickle
from collections import Counter
from functools import partial

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms import trigger, window
from scipy import stats

import beam_lp as lp
from beam_lp.core.validator import Validator
from beam_lp.insertion_only import update_buffer
from beam_lp.insertion_only.methods.choice import state_for
from beam_lp.insertion_only.sharding.last_updates import LastUpdates
from beam_lp.insertion_only.sharding.partitions import Partitioner, sample_partition
from beam_lp.insertion_only.update_buffer import UpdateBuffer
from beam_lp.insertion_only.validators import TimedValidator
from beam_lp.measures import Distinct, Huber, Power, Tukey
from beam_lp.transforms.steps.combine import ResultFn
from tests.helpers.pipelines import output_of, stamp, streamed

pytestmark = pytest.mark.filterwarnings("ignore:without length=")

FALSE_ALARMS = 1e-4
FOUR = list("abcd")


def first_key(sample):
    return sample.items[0].key


def is_uniform(drawn, keys=FOUR):
    counts = Counter(drawn)
    assert counts.keys() <= set(keys)
    return stats.chisquare([counts[key] for key in keys]).pvalue > FALSE_ALARMS


def readings(sampler, keys=FOUR, count=120):
    """One draw each time that the whole window has been replaced."""
    drawn = []
    for _ in range(count):
        sampler.update_many(keys * (sampler.window // len(keys)))
        drawn.append(first_key(sampler.result()))
        assert first_key(sampler.result()) == drawn[-1]
    return drawn


SLIDING = {
    "held whole": partial(lp.SlidingGSampler, Power(2), 1000),
    "short Huber": partial(lp.SlidingGSampler, Huber(3), 40),
    "reservoirs within one batch": partial(lp.SlidingGSampler, Huber(3), 400, reservoirs=64),
    "Power(1)": partial(lp.SlidingGSampler, Power(1), 400),
    "Power(0.5) by reservoirs": partial(lp.SlidingGSampler, Power(0.5), 400, reservoirs=400),
    "few distinct keys": partial(lp.SlidingGSampler, Distinct(), 1000),
    "Tukey": partial(lp.SlidingGSampler, Tukey(2), 1000),
    "random order": partial(lp.RandomOrderSampler, 2, window=1000),
    "random order by blocks": partial(lp.RandomOrderSampler, 2, window=400, block=40),
}


@pytest.mark.long
@pytest.mark.parametrize("seed", [None, 7])
@pytest.mark.parametrize("name", SLIDING)
def test_readings_of_windows_that_share_no_update_are_independent(name, seed):
    assert is_uniform(readings(SLIDING[name](seed=seed)))


def test_the_check_fails_if_readings_share_their_random_numbers(monkeypatch):
    monkeypatch.setattr(UpdateBuffer, "_salt", lambda *_: 0)
    assert not is_uniform(readings(SLIDING["held whole"]()))


@pytest.mark.parametrize("name", SLIDING)
def test_a_seed_repeats_a_window_whether_or_not_it_was_read(name):
    read, unread = SLIDING[name](seed=1, k=20), SLIDING[name](seed=1, k=20)
    for _ in range(9):
        for sampler in (read, unread):
            sampler.update_many(FOUR * 90)
        read.result()
    assert read.result() == unread.result()


def test_a_fixed_hash_keeps_choosing_the_same_keys():
    keys = [f"k{n}" for n in range(200)]
    assert len(set(readings(lp.SlidingGSampler(Distinct(), 1000), keys, 20))) == 1
    drawn = readings(lp.SlidingGSampler(Power(0.5), 1000), keys, 100)
    assert Counter(drawn).most_common(1)[0][1] > 10  # Independent ones would have it about 3 times.


UNSEEDED = {
    **{repr(g): partial(lp.GSampler, g) for g in (Power(0.5), Power(2), Huber(3), Distinct())},
    "sliding": partial(lp.SlidingGSampler, Huber(3), 100),
    "random order": partial(lp.RandomOrderSampler, 2),
}
COPIES = {
    "copy": lambda sampler: sampler.copy(),
    "deepcopy": copy.deepcopy,
    "pickle": lambda sampler: pickle.loads(pickle.dumps(sampler)),
}


def draw_after(sampler, keys=FOUR):
    sampler.update_many(keys)
    return first_key(sampler.result())


@pytest.mark.long
@pytest.mark.parametrize("how", COPIES)
@pytest.mark.parametrize("name", UNSEEDED)
def test_copies_of_an_empty_unseeded_sampler_are_independent(name, how):
    empty = UNSEEDED[name]()
    assert is_uniform([draw_after(COPIES[how](empty)) for _ in range(60)])


@pytest.mark.parametrize("how", COPIES)
def test_a_copy_keeps_the_sample_and_then_goes_its_own_way(how):
    sampler = lp.GSampler(Power(1), k=20)
    sampler.update_many(FOUR * 1000)
    copies = [COPIES[how](COPIES[how](sampler)) for _ in range(60)]
    assert all(twin.result() == sampler.result() for twin in copies)
    for twin in copies:
        twin.update_many(FOUR, [10**12] * 4)
    assert is_uniform([first_key(twin.result()) for twin in copies])


@pytest.mark.parametrize("how", COPIES)
def test_copies_of_a_seeded_sampler_agree(how):
    empty = lp.GSampler(Huber(3), seed=5)
    assert len({draw_after(COPIES[how](empty)) for _ in range(20)}) == 1


def test_copies_of_a_row_sampler_are_independent():
    copies = [empty.copy() for empty in [lp.RowSampler("l2", 2)] * 60]
    for twin in copies:
        twin.update_many(FOUR, [0] * 4)
    assert is_uniform([first_key(twin.result()) for twin in copies])


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_has_its_own_seed(monkeypatch, seeded_entropy):
    monkeypatch.setattr(update_buffer, "fresh_entropy", seeded_entropy)
    sampler, context = lp.GSampler(Huber(3)), multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=lambda: theirs.send(sampler.seed))
    child.start()
    child.join()
    assert ours.recv() != sampler.seed


def test_insertion_samplers_share_keys_by_seed_unless_p_is_1():
    def drawn(p, seed_of):
        return [draw_after(lp.InsertionLpSampler(p, 1, seed=seed_of(n))) for n in range(200)]

    assert is_uniform(drawn(1, lambda _: 0))
    assert is_uniform(drawn(0.1, lambda n: n))
    assert not is_uniform(drawn(0.1, lambda _: 0))


@pytest.mark.long
@pytest.mark.parametrize(
    "make",
    [
        lp.L0Sampler,
        *[partial(cls, 1) for cls in (lp.LpSampler, lp.PerfectLpSampler, lp.PrecisionSampler)],
    ],
)
def test_a_linear_sample_depends_on_the_seed_and_the_values_alone(make):
    options = {} if make is lp.L0Sampler or make.func is lp.LpSampler else {"failure": 1e-6}
    sampler = make(k=1, **options)
    assert len({draw_after(sampler) for _ in range(5)}) == 1
    assert is_uniform([draw_after(make(k=1, seed=seed, **options)) for seed in range(60)])


def panes(transform, accumulating=False):
    """One draw from each of 60 panes, each of which brings the four keys."""
    modes = trigger.AccumulationMode
    triggered = beam.WindowInto(
        window.GlobalWindows(),
        trigger=trigger.Repeatedly(trigger.AfterCount(1)),
        accumulation_mode=modes.ACCUMULATING if accumulating else modes.DISCARDING,
    )
    batch = beam.Map(lambda _: pa.table({"key": FOUR}))
    events = [(None, second) for second in range(60)]
    output = streamed(events, batch | triggered | transform)[0]
    return [first_key(sample) for sample in output if sample.items]


@pytest.mark.long
@pytest.mark.parametrize("seed", [None, 3])
@pytest.mark.parametrize(
    ("make", "accumulating"),
    [
        (partial(lp.GSample.Globally, Distinct()), False),
        (partial(lp.GSample.Globally, Huber(3)), False),
        (partial(lp.SlidingSample.Globally, Power(2), 4), True),
    ],
    ids=["Distinct", "Huber", "sliding"],
)
def test_panes_that_share_no_update_are_independent(make, accumulating, seed):
    drawn = panes(make(seed=seed), accumulating)
    assert len(drawn) >= 50
    assert is_uniform(drawn)


@pytest.mark.long
def test_a_linear_sample_is_the_same_in_each_pane():
    assert len(set(panes(lp.LpSample.Globally(1, 1, independent=True)))) == 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("windows", "transform", "is_independent"),
    [
        (window.FixedWindows(5), lp.GSample.Globally(Power(0.5), seed=1), True),
        (window.FixedWindows(5), lp.SlidingSample.Globally(Distinct(), 4, seed=1), True),
        (window.Sessions(5), lp.GSample.Globally(Distinct(), seed=1), True),
        (window.FixedWindows(5), lp.LpSample.Globally(1, 1, independent=True), True),
        (window.FixedWindows(5), lp.LpSample.Globally(1, 1), False),
        (window.Sessions(5), lp.LpSample.Globally(1, 1), False),
    ],
)
def test_windows(windows, transform, is_independent):
    events = [(key, 10 * number) for number in range(60) for key in FOUR]
    samples = output_of(events, stamp() | beam.WindowInto(windows) | transform)
    assert len(samples) == 60
    assert is_uniform(map(first_key, samples)) == is_independent


def launched_seed(source, label="Sample"):
    transform = lp.GSample.Globally(Distinct())
    _ = beam.Pipeline("FnApiRunner", PipelineOptions([])) | source | label >> transform
    return transform.display_data()["seed"]


def test_the_default_seed_is_the_same_at_each_launch_only_if_the_job_streams():
    def stream():
        fixed = beam.WindowInto(window.FixedWindows(60))
        return TestStream() | fixed

    assert launched_seed(stream()) == launched_seed(stream()) != launched_seed(stream(), "Other")
    assert launched_seed(beam.Create([1])) != launched_seed(beam.Create([1]))


def restored(state, first, second, seeds=(1, 2), validator=None):
    """The result of two launches' partials."""
    buffers = []
    for seed, keys in zip(seeds, (first, second), strict=True):
        buffers.append(UpdateBuffer(state.seeded(seed), validator or Validator()))
        buffers[-1].update_many(keys, None, None, keys if validator else None)
        buffers[-1].state()
    return ResultFn(None).apply(buffers)


@pytest.mark.parametrize(
    ("state", "validator", "weights"),
    [
        (state_for(Distinct(), 2000, None, None), None, [1, 1, 1]),
        (state_for(Power(1), 2000, None, None), None, [1, 2, 1]),
        (LastUpdates(g=Power(2), k=2000, window=10_000), TimedValidator(), [1, 4, 1]),
    ],
)
def test_partials_with_two_seeds_merge_rightly_if_no_hash_chose_their_keys(
    state, validator, weights
):
    sample = restored(state, np.arange(1200), np.arange(600, 1800), validator=validator)
    counts = np.bincount([item.key // 600 for item in sample.items])
    assert stats.chisquare(counts, 2000 * np.divide(weights, sum(weights))).pvalue > FALSE_ALARMS
    for item in sample.items:
        assert item.value <= 1 + (item.key // 600 == 1) <= item.value + item.error


@pytest.mark.parametrize("g", [Distinct(), Power(0.5)])
def test_otherwise_the_sample_fails_and_says_why(g):
    state, keys = state_for(g, 2000, None, None), np.arange(30_000)
    with pytest.warns(UserWarning, match="first launched with"):
        assert restored(state, keys[:20_000], keys[10_000:]).status == "failed"
    sample = restored(state, keys[:20_000], keys[10_000:], seeds=(1, 1))
    weights = np.array([1, g(2), 1])
    counts = np.bincount([item.key // 10_000 for item in sample.items])
    assert stats.chisquare(counts, 2000 * weights / weights.sum()).pvalue > FALSE_ALARMS


@pytest.mark.filterwarnings("ignore:a sample has failed")
@pytest.mark.parametrize(
    ("launches", "status"),
    [
        ([(1, 4), (1, 4)], "ok"),
        ([(1, 1), (2, 1)], "ok"),
        ([(1, 4), (2, 4)], "failed"),
        ([(1, 8), (1, 4)], "failed"),
    ],
)
def test_so_it_does_if_a_key_may_be_in_two_partitions(launches, status):
    parts = []
    for seed, partitions in launches:
        partitioner = UpdateBuffer(
            Partitioner(target=state_for(Huber(3), 1, None, None)).seeded(seed), Validator()
        )
        partitioner.update_many(np.arange(100))
        parts.append(dict(partitioner.state().partitioned(partitions))[0])
    assert sample_partition(parts, partitions).result().status == status
