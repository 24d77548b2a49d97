"""Which method serves a measure, over a whole stream or a sliding window."""

from beam_lp.core.errors import TooLargeError
from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods.arrivals import by_power
from beam_lp.insertion_only.methods.distinct import DistinctKeys, WindowDistinctKeys
from beam_lp.insertion_only.methods.powers import Powers
from beam_lp.insertion_only.methods.reservoirs import Reservoirs, least_acceptance
from beam_lp.insertion_only.methods.state import MAX_RESERVOIRS, SamplerState, safe_mean
from beam_lp.insertion_only.methods.whole_window import WholeWindow
from beam_lp.insertion_only.methods.window_bottom_k import new_bottom_k
from beam_lp.measures import Distinct, Measure, Power, Tukey

_UPDATES_PER_ARRIVAL = 4  # Holding this many updates costs about as much as one arrival.
_MAX_HELD_WINDOW = 1 << 24  # About 0.5 GB with short keys.


def state_for(
    g: Measure, k: int, reservoirs: int | None, universe: int | None, window: int | None = None
) -> SamplerState[SampleResult]:
    """An empty state of the method that suits these parameters."""
    state: SamplerState[SampleResult]
    if isinstance(g, Distinct | Tukey):
        tries = reservoirs or DistinctKeys.tries_for(g, k, universe)
        if tries > MAX_RESERVOIRS:
            raise TooLargeError(
                f"universe={universe:,} needs {tries:,} reservoirs, and the limit is "
                f"{MAX_RESERVOIRS:,}: leave it out, to sample by hashing"
            )
        if window is None:
            state = DistinctKeys(g=g, k=k, tries=tries, universe=universe)
        else:
            state = WindowDistinctKeys(g=g, k=k, tries=tries, universe=universe, window=window)
    elif isinstance(g, Power) and g.p <= 1 and reservoirs is None:
        state = Powers(bottom_k=new_bottom_k(by_power(g.p), k, window))
    else:
        state = Reservoirs.of(g, k, reservoirs, window)
    if window is not None and reservoirs is None and _is_worth_holding(window, state):
        return WholeWindow(g=g, k=k, window=window)
    return state


def _is_worth_holding(window: int, state: SamplerState[SampleResult]) -> bool:
    """Whether a window costs no more than the reservoirs that are sure to give a sample of it."""
    if window <= _UPDATES_PER_ARRIVAL * state.size:
        return True
    if not isinstance(state, Reservoirs) or window > _MAX_HELD_WINDOW:
        return False
    accepted = window * least_acceptance(state.g, window)
    return accepted <= _UPDATES_PER_ARRIVAL * safe_mean(state.k)
