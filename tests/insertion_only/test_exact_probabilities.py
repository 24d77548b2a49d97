"""The samplers' probabilities on tiny streams, by going through every random choice."""

import itertools
import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from beam_lp import GSampler, RandomOrderSampler, RowSampler, SlidingGSampler, measures
from beam_lp.core.key_columns import encode_keys
from beam_lp.insertion_only.methods import distinct
from beam_lp.insertion_only.methods.reservoirs import Reservoirs
from beam_lp.insertion_only.methods.rows import Groups
from beam_lp.insertion_only.methods.state import SamplerState, Use
from tests.helpers.counts import MEASURES, totals

BATCHES = [[("a", 1), ("b", 2), ("a", 1)], [("c", 1), ("a", 3)], [("b", 1), ("d", 2), ("b", 1)]]
# Each total of a segment of those batches, and of a key in it, divides the grid it is drawn on.
DEPTHS = 6
EARLY = 2.0**-30
BY_RESERVOIRS = [name for name in MEASURES if name not in ("tukey", "distinct")]


class Script:
    """Stands in for a generator: one call gets one early arrival, by the given uniform numbers."""

    def __init__(self, call, *uniforms):
        self.call, self.uniforms, self.means = call, list(uniforms), []

    def poisson(self, mean):
        self.means.append(mean)
        return int(len(self.means) - 1 == self.call)

    def random(self, count):
        return np.array([self.uniforms.pop(0) for _ in range(count)])


def with_uniform(state, uniform):
    """The state with this uniform number for its one arrival, and no other way to answer."""
    arrivals = state.bottom_k.arrivals.assign(uniform=np.array([uniform]))
    state = replace(state, bottom_k=replace(state.bottom_k, arrivals=arrivals))
    return replace(state, key_sums=None) if isinstance(state, Reservoirs) else state


def accepted_rates(make, batches, monkeypatch):
    """For each key, the rate at which arrivals hit it and are accepted."""

    def run(script):
        monkeypatch.setattr(Use, "generator", lambda *_: script)
        sampler = make()
        sampler._buffer._repeatable = False  # So that a reading ends a batch.
        for batch in batches:
            for update in batch:
                sampler.update(*update)
            state = sampler._buffer.state()
        return state

    rates, idle = Counter(), Script(None)
    run(idle)
    for call, mean in enumerate(idle.means):
        probe = run(Script(call, 0.5, 0.0, EARLY, 0.0)).bottom_k.arrivals
        # Arrivals are generated for all of a partly expired batch, so some of them are gone.
        probes = (run(Script(call, u, 0.0, EARLY, 0.0)).bottom_k.arrivals for u in (0.01, 0.99))
        if not (probe := probe or next(filter(None, probes), None)):
            continue
        units = round(mean / (probe["time"][0] / EARLY))
        for unit, depth in itertools.product(range(units), range(DEPTHS)):
            state = run(Script(call, (unit + 0.5) / units, (depth + 0.5) / DEPTHS, EARLY, 0.0))
            if arrivals := state.bottom_k.arrivals:
                chance = float(state.acceptance(arrivals)[0])
                assert 0 <= chance <= 1 + 1e-15
                if chance:
                    (draw,) = with_uniform(state, chance * (1 - 1e-12)).result().items
                    rates[draw.key] += chance / DEPTHS
                assert with_uniform(state, chance * (1 + 1e-12)).result().status == "failed"
    return rates


def shares(weights):
    total = math.fsum(weights.values())
    return pytest.approx({key: weight / total for key, weight in weights.items()}, rel=1e-12)


def weights_of(updates, formula):
    return {key: formula(value) for key, value in totals(*zip(*updates, strict=True)).items()}


def normalized(rates):
    return {key: rate / math.fsum(rates.values()) for key, rate in rates.items()}


@pytest.mark.long
@pytest.mark.parametrize("name", BY_RESERVOIRS)
def test_reservoirs_accept_each_key_in_proportion_to_its_measure(name, monkeypatch):
    g, formula = MEASURES[name]
    rates = accepted_rates(lambda: GSampler(g, reservoirs=2), BATCHES, monkeypatch)
    assert normalized(rates) == shares(weights_of(itertools.chain(*BATCHES), formula))


@pytest.mark.long
@pytest.mark.parametrize("window", [2, 4, 6])
@pytest.mark.parametrize("name", ["power-0.25", "power-2", "huber", "custom"])
def test_so_they_do_in_a_window(name, window, monkeypatch):
    g, formula = MEASURES[name]
    rates = accepted_rates(lambda: SlidingGSampler(g, window, reservoirs=2), BATCHES, monkeypatch)
    assert normalized(rates) == shares(weights_of([*itertools.chain(*BATCHES)][-window:], formula))


def test_the_enumeration_shows_the_slip_of_not_counting_the_sampled_unit(monkeypatch):
    g, formula = MEASURES["huber"]
    steps = measures.Huber._steps
    monkeypatch.setattr(measures.Huber, "_steps", lambda self, counts: steps(self, counts + 1))
    rates = accepted_rates(lambda: GSampler(g, reservoirs=2), BATCHES, monkeypatch)
    assert normalized(rates) != shares(weights_of(itertools.chain(*BATCHES), formula))


@pytest.mark.long
@pytest.mark.parametrize(
    ("g", "formula"),
    [
        ("l2", math.hypot),
        (measures.Custom(max, 1), max),
        (measures.Custom(sum, 1), lambda *x: sum(x)),
    ],
)
def test_rows_are_accepted_in_proportion_to_their_measure(g, formula, monkeypatch):
    cells = [[("a", 0, 1), ("b", 2, 2), ("a", 1, 2)], [("a", 2, 1), ("c", 1, 1), ("a", 0, 2)]]
    rates = accepted_rates(lambda: RowSampler(g, 3, reservoirs=2), cells, monkeypatch)
    rows = {"a": (3, 2, 1), "b": (0, 0, 2), "c": (0, 1, 0)}
    assert normalized(rates) == shares({key: formula(*row) for key, row in rows.items()})


class Uniforms:
    def __init__(self, uniforms):
        self.uniforms = uniforms

    def random(self, count):
        return np.array(self.uniforms[:count])


# Tukey(2) accepts a key of value 1 with probability 37/64, and any other for certain.
@pytest.mark.parametrize(("g", "of_one"), [(measures.Distinct(), 1), (measures.Tukey(2), 37 / 64)])
@pytest.mark.parametrize("window", [None, 5])
def test_algorithm_5_over_every_list_of_ids(g, of_one, window, monkeypatch):
    updates = [(4, 1), (0, 1), (1, 2), (3, 1), (0, 2), (2, 1)]
    values = totals(*zip(*updates[-(window or 6) :], strict=True))
    sides = [(of_one - 1e-12, of_one), (of_one + 1e-12, 1 - of_one)][: 2 if of_one < 1 else 1]
    chances = Counter()
    for ids in itertools.product(range(6), repeat=2):
        listed = Groups(encode_keys(np.array(ids)).fingerprints(0))
        monkeypatch.setattr(distinct, "_uniform_ids", lambda *_, listed=listed: listed)
        for first, second in itertools.product(sides, repeat=2):
            monkeypatch.setattr(
                SamplerState,
                "result_generator",
                lambda _, pair=(first[0], second[0]): Uniforms(pair),
            )
            options = {"seed": 0, "reservoirs": 2, "universe": 6}
            sampler = SlidingGSampler(g, window, **options) if window else GSampler(g, **options)
            sampler.update_many(*zip(*updates, strict=True))
            for draw in sampler.result().items:
                assert (draw.value, draw.error) == (values[draw.key], 0)
                chances[draw.key] += first[1] * second[1]
    assert normalized(chances) == shares({k: of_one if v == 1 else 1 for k, v in values.items()})


def test_hashing_over_every_order_of_the_ranks():
    """The 24 orders are equally likely, and each draws its first key."""
    winners = {}
    for seed in range(300):
        fingerprints = encode_keys(list("abcd")).fingerprints(seed)
        order = "".join(
            np.array(list("abcd"))[
                np.argsort(distinct.exponential_ranks(fingerprints, np.uint64(seed)))
            ]
        )
        sampler = GSampler(measures.Distinct(), seed=seed, reservoirs=1)
        sampler.update_many(list("aabacdda"))
        winners.setdefault(order, set()).add(sampler.result().items[0].key)
    assert winners == {"".join(order): {order[0]} for order in itertools.permutations("abcd")}


def chance_given_order(order, p, block):
    """Of drawing "a" from one order, by the estimator in collisions.py, in exact arithmetic."""
    blocks = [order[start : start + block] for start in range(0, len(order), block)]
    stirling = {2: [1, 1], 3: [1, 3, 1]}[p]

    def weight(key):
        return sum(
            factor
            * math.perm(len(order), q)
            * Fraction(
                sum(math.perm(part.count(key), q) for part in blocks),
                sum(math.perm(len(part), q) for part in blocks),
            )
            for q, factor in enumerate(stirling, 1)
        )

    return weight("a"), weight("b")


@pytest.mark.parametrize(
    ("p", "block", "share"), [(2, 6, 0.8), (3, 6, 8 / 9), (2, 3, 85 / 104), (2, 2, 5 / 6)]
)
def test_random_order_over_every_order(p, block, share):
    """The weights are unbiased for f^p. Their ratio is exact only if there is one block."""
    orders = sorted(set(itertools.permutations("aaaabb")))
    weights = [chance_given_order(order, p, block) for order in orders]
    assert [sum(column) / len(orders) for column in zip(*weights, strict=True)] == [4**p, 2**p]
    chances = [float(a / (a + b)) for a, b in weights]
    assert np.mean(chances) == pytest.approx(share, abs=1e-12)
    for seed, (order, chance) in enumerate(zip(orders, chances, strict=True)):
        sampler = RandomOrderSampler(p, k=2000, seed=seed, block=block)
        sampler.update_many(order)
        drawn = sum(draw.key == "a" for draw in sampler.result().items)
        # Five standard errors: these 60 checks have a false-alarm rate of 4e-5 in all.
        assert abs(drawn - 2000 * chance) < 5 * math.sqrt(2000 * chance * (1 - chance))
