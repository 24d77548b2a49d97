"""GSampler and SlidingGSampler: exact draws by any measure, from streams without deletions."""

from typing import Any

from beam_lp import measures
from beam_lp.core.errors import TooLargeError
from beam_lp.core.parameters import Parameter, whole
from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods.arrivals import by_power
from beam_lp.insertion_only.methods.distinct import DistinctKeys, WindowDistinctKeys
from beam_lp.insertion_only.methods.powers import Powers
from beam_lp.insertion_only.methods.reservoirs import Reservoirs, least_acceptance
from beam_lp.insertion_only.methods.state import MAX_K, MAX_RESERVOIRS, SamplerState, enough_for
from beam_lp.insertion_only.methods.whole_window import WholeWindow
from beam_lp.insertion_only.methods.window_bottom_k import new_race
from beam_lp.insertion_only.sampler import KeySampler
from beam_lp.insertion_only.validators import insertion_only
from beam_lp.measures import Distinct, Measure, Power, Tukey

MAX_WINDOW = 2**53
_UPDATES_PER_DART = 4  # A window of this many updates for each dart costs about what the darts do.
_MAX_HELD_WINDOW = 1 << 24  # About 0.5 GB with short keys.


def checked_parameters(
    g: Measure, k: int, reservoirs: int | None, universe: int | None
) -> dict[str, Any]:
    """The parameters that the samplers and their transforms share."""
    g, k = measures.checked(g), whole("k", k, 1, MAX_K)
    if reservoirs is not None:
        reservoirs = whole("reservoirs", reservoirs, k, MAX_RESERVOIRS)
    if universe is not None:
        universe = whole("universe", universe, 1, 2**63)
        if not isinstance(g, Distinct | Tukey):
            raise ValueError(f"universe is for Distinct and Tukey, not {g!r}: leave it out")
    return {"g": g, "k": k, "reservoirs": reservoirs, "universe": universe}


def state_for(
    g: Measure, k: int, reservoirs: int | None, universe: int | None, window: int | None = None
) -> SamplerState[SampleResult]:
    """The method for a measure, over a whole stream or a window."""
    engine: SamplerState[SampleResult]
    if isinstance(g, Distinct | Tukey):
        tries = reservoirs or DistinctKeys.tries_for(g, k, universe)
        if tries > MAX_RESERVOIRS:
            raise TooLargeError(
                f"universe={universe:,} needs {tries:,} reservoirs, and the limit is "
                f"{MAX_RESERVOIRS:,}: leave it out, to sample by hashing"
            )
        options: dict[str, Any] = {"g": g, "k": k, "tries": tries, "universe": universe}
        engine = WindowDistinctKeys(window=window, **options) if window else DistinctKeys(**options)
    elif isinstance(g, Power) and g.p <= 1 and reservoirs is None:
        engine = Powers(race=new_race(by_power(g.p), k, window))
    else:
        engine = Reservoirs.of(g, k, reservoirs, window)
    if window is not None and reservoirs is None and _is_worth_holding(window, engine):
        return WholeWindow(g=g, k=k, window=window)
    return engine


def _is_worth_holding(window: int, engine: SamplerState[SampleResult]) -> bool:
    """Whether a window costs no more than the reservoirs that are sure to give a sample of it."""
    if window <= _UPDATES_PER_DART * engine.size:
        return True
    if not isinstance(engine, Reservoirs) or window > _MAX_HELD_WINDOW:
        return False
    accepted = window * least_acceptance(engine.g, window)
    return accepted <= _UPDATES_PER_DART * enough_for(engine.k)


class GSampler(KeySampler):
    """Draws k keys independently, each with probability exactly G(f) over the sum of G.

    Deltas are whole numbers from 0 up. An update takes constant time, whatever its delta and k. The
    result has all k draws or the status "failed", and failing says nothing about which keys would
    have been drawn. It is the sampler of Jayaram, Woodruff and Zhou (2022); docs/truly-perfect.md
    gives each measure's method, size and assumptions.

    It cannot be merged. For many workers there is `GSample`.

    Args:
        g: A measure from `beam_lp.measures`.
        k: The number of draws.
        seed: With a seed, the same calls give the same sample. By default it is a fresh one.
        reservoirs: How many candidates to hold. Raise it if the sampler fails: the default is at
            most 262,144, or about 17 k if that is more.
        universe: For `Distinct` and `Tukey`, says that all keys are in `range(universe)`. They are
            then drawn by the paper's Algorithm 5, which does not rest on a hash.

    >>> from beam_lp.measures import Huber
    >>> sampler = GSampler(Huber(3), k=2)
    >>> sampler.update("a", 10**12, payload="first")
    >>> sampler.update_many(["b", "c"])
    >>> [(draw.key, draw.payload) for draw in sampler.result().items]
    [('a', 'first'), ('a', 'first')]
    """

    g = Parameter[Measure]()
    reservoirs = Parameter[int | None]()
    universe = Parameter[int | None]()

    def __init__(
        self,
        g: Measure,
        k: int = 1,
        seed: int | None = None,
        *,
        reservoirs: int | None = None,
        universe: int | None = None,
    ) -> None:
        parameters = checked_parameters(g, k, reservoirs, universe)
        rule = insertion_only(parameters["universe"])
        super().__init__(state_for(**parameters), rule, seed, parameters)


class SlidingGSampler(KeySampler):
    """A `GSampler` of the last `window` updates. An update with the delta 0 is not one of them.

    Expired updates change neither the probabilities nor the size that is needed. Samples of
    windows that share no update are independent, except where docs/independence.md says that a
    fixed hash chooses the keys.

    >>> from beam_lp.measures import Power
    >>> sampler = SlidingGSampler(Power(0.5), window=1000, k=3)
    >>> sampler.update("old", 10**12)
    >>> sampler.update_many(["new"] * 1000)
    >>> [draw.key for draw in sampler.result().items]
    ['new', 'new', 'new']
    """

    g = Parameter[Measure]()
    window = Parameter[int]()
    reservoirs = Parameter[int | None]()
    universe = Parameter[int | None]()

    def __init__(
        self,
        g: Measure,
        window: int,
        k: int = 1,
        seed: int | None = None,
        *,
        reservoirs: int | None = None,
        universe: int | None = None,
    ) -> None:
        parameters = checked_parameters(g, k, reservoirs, universe)
        parameters["window"] = whole("window", window, 1, MAX_WINDOW)
        rule = insertion_only(parameters["universe"])
        super().__init__(state_for(**parameters), rule, seed, parameters)
