"""SlidingGSampler: exact draws by any measure, from the last updates of a stream."""

from beam_lp.core.parameters import Parameter, whole
from beam_lp.insertion_only.g_sampler import checked_parameters
from beam_lp.insertion_only.methods.choice import state_for
from beam_lp.insertion_only.methods.state import MAX_WINDOW
from beam_lp.insertion_only.sampler import KeySampler
from beam_lp.insertion_only.validators import insertion_only
from beam_lp.measures import Measure


class SlidingGSampler(KeySampler):
    """A `GSampler` of the last `window` updates. An update with the delta 0 is not one of them.

    Expired updates change neither the probabilities nor the size that is needed. Samples of windows
    that share no update are independent, unless a hash chooses the keys, as
    `beam_lp.insertion_only` describes. Its memory depends on the measure:

    - For `Power(1)`, `L1L2`, `Fair` and `Huber` it does not grow with the window. It is a
      `GSampler`'s largest, times about 2 + ln(mean delta).
    - For a power below 1, `Distinct` and `Tukey` it grows with the window's logarithm. The last two
      count a key exactly up to 1,000 updates in the window, or tau if that is more.
    - A power above 1 holds p K 4^(p - 1) window^(1 - 1/p) candidates, with K as in
      `beam_lp.measures`, up to the limit of 262,144. `Custom` holds the limit, at which updates are
      many times slower. Both are multiplied by about 2 + ln(mean delta).

    Unless `reservoirs` is given, it holds the whole window if that has at most four updates for
    each candidate. Up to 2^24 updates this counts the candidates that would be needed with no
    limit. A whole window takes about 30 bytes an update with short keys, has exact values, and
    never fails.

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
        validator = insertion_only(parameters["universe"])
        super().__init__(state_for(**parameters), validator, seed, parameters)
