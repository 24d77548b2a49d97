"""The keyword options that transforms share. `Summarize` documents them."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypedDict, get_args

from beam_lp.core.errors import ParameterError
from beam_lp.transforms.steps.fields import DeltaSelector, KeySelector
from beam_lp.transforms.steps.limits import MAX_ELEMENT_BYTES
from beam_lp.transforms.steps.shards import Fanout

Parameters = ParamSpec("Parameters")


class Options(TypedDict, total=False):
    """The options of a transform that sketches updates."""

    key: KeySelector
    delta: DeltaSelector
    group: KeySelector
    dead_letters: bool
    max_sketch_bytes: int | None
    fanout: Fanout


class SummarizeOptions(Options, total=False):
    """The same, where each group and window can have its own seed."""

    independent: bool


_DEFAULTS = {  # In the order in which signatures list them.
    "key": None,
    "delta": None,
    "independent": False,
    "dead_letters": False,
    "max_sketch_bytes": MAX_ELEMENT_BYTES,
    "fanout": "auto",
    "group": None,
}


def takes_options(init: Callable[Parameters, None]) -> Callable[Parameters, None]:
    """Makes an `__init__` that ends in `**options: Unpack[...]` behave as if it listed them.

    Its signature shows each option, its body gets all of them, and other keywords are refused.
    """
    signature = inspect.signature(init)
    *listed, options = signature.parameters.values()
    types = get_args(options.annotation)[0].__annotations__
    defaults = {name: value for name, value in _DEFAULTS.items() if name in types}
    listed += [
        inspect.Parameter(name, options.KEYWORD_ONLY, default=value, annotation=types[name])
        for name, value in defaults.items()
    ]
    signature = signature.replace(parameters=listed)

    @functools.wraps(init)
    def checked(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> None:
        for name in keywords:
            if name not in signature.parameters:
                raise TypeError(
                    f"{init.__qualname__}() got an unexpected keyword argument {name!r}"
                )
        for name, value in defaults.items():
            keywords.setdefault(name, value)
        init(*arguments, **keywords)

    vars(checked)["__signature__"] = signature
    return checked


def refuse_options(case: str, **options: object) -> None:
    """Raises an error if any of these options was given, that is, if it is not None."""
    for name, value in options.items():
        if value is not None:
            raise ParameterError(f"{name} does not apply to {case}: leave it out", name)
