"""GSampler: exact draws by any measure, from an insertion-only stream."""

from typing import Any

from beam_lp import measures
from beam_lp.core.parameters import Parameter, whole
from beam_lp.insertion_only.methods.choice import state_for
from beam_lp.insertion_only.methods.state import MAX_K, MAX_RESERVOIRS
from beam_lp.insertion_only.sampler import KeySampler
from beam_lp.insertion_only.validators import insertion_only
from beam_lp.measures import Distinct, Measure, Tukey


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


class GSampler(KeySampler):
    """Draws k keys independently, each with probability exactly G(f) over the sum of G.

    Deltas are whole numbers from 0 up. An update takes constant time, whatever its delta and k. The
    result has all k draws or the status "failed", and failing says nothing about which keys would
    have been drawn. It is the sampler of Jayaram, Woodruff and Zhou (2022). `beam_lp.measures`
    gives each measure's method and size.

    It cannot be merged. For many workers there is `GSample`.

    Keys come back at any length, and k is at most a million. Payloads are held by reference, so do
    not change one afterwards. Two keys are confused with the chance 2^-64, and two 64-bit ints
    never.

    By default it fails about once in 10^9 runs at most, unless it needs more candidates than its
    limit of 262,144. Even then it does not fail with up to 65,536 different keys, which it has
    counted. At k = 100 it can fail only with:

    - a power above 1, on the worst streams from about 2 million keys at p = 2, and from 65,536 at p
      = 3 and above;
    - a `Custom` G that is tiny compared with `max_step` times the values;
    - a `Huber` or `Fair` tau above about 700, or a `Tukey` tau above about 65.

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
        validator = insertion_only(parameters["universe"])
        super().__init__(state_for(**parameters), validator, seed, parameters)
