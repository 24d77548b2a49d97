"""Which method serves a measure, over a whole stream or a sliding window."""

from typing import Any

from beam_lp.core.errors import TooLargeError
from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods.arrivals import by_power
from beam_lp.insertion_only.methods.distinct import DistinctKeys, WindowDistinctKeys
from beam_lp.insertion_only.methods.powers import Powers
from beam_lp.insertion_only.methods.reservoirs import Reservoirs, least_acceptance
from beam_lp.insertion_only.methods.state import MAX_RESERVOIRS, SamplerState, enough_for
from beam_lp.insertion_only.methods.whole_window import WholeWindow
from beam_lp.insertion_only.methods.window_bottom_k import new_bottom_k
from beam_lp.measures import Distinct, Measure, Power, Tukey

_UPDATES_PER_DART = 4  # A window of this many updates for each dart costs about what the darts do.
_MAX_HELD_WINDOW = 1 << 24  # About 0.5 GB with short keys.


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
        engine = Powers(bottom_k=new_bottom_k(by_power(g.p), k, window))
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
