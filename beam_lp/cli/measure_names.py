"""A measure from its name, as the command and Beam YAML give it."""

from collections.abc import Callable

from beam_lp.cli.arguments import MEASURE_FORMS
from beam_lp.core.errors import show
from beam_lp.measures import L1L2, Distinct, Fair, Huber, Measure, Power, Tukey

_Makers = dict[str, Callable[..., Measure]]
_PLAIN: _Makers = {"l1l2": L1L2, "distinct": Distinct}
_WITH_NUMBER: _Makers = {"power": Power, "fair": Fair, "huber": Huber, "tukey": Tukey}


def parse_measure(text: object, option: str) -> Measure:
    name, colon, number = str(text).strip().lower().partition(":")
    if name in _PLAIN and not colon:
        return _PLAIN[name]()
    try:
        make, value = _WITH_NUMBER[name], float(number)
    except (KeyError, ValueError):
        raise ValueError(f"{option} must be {MEASURE_FORMS}, not {show(text)}") from None
    try:
        return make(value)
    except ValueError as error:
        raise ValueError(f"in {option} {show(text)}, {error}") from None
