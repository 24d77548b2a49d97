"""LpSample: keys drawn in proportion to a power of their net values."""

import functools
from typing import Any, Unpack

from beam_lp.core.parameters import choice, flag, power_or_zero
from beam_lp.core.protocols import Sketch
from beam_lp.core.results import SampleResult
from beam_lp.sketches.l0_sampler import L0Sampler
from beam_lp.sketches.lp_sampler import LpSampler
from beam_lp.sketches.perfect_lp_sampler import PerfectLpSampler
from beam_lp.sketches.precision_sampler import PrecisionSampler
from beam_lp.sketches.two_pass.first_pass import SamplePass
from beam_lp.sketches.two_pass.second_pass import UnnamedKeys
from beam_lp.transforms.base import TransformPair, TwoPassTransform
from beam_lp.transforms.steps.options import SummarizeOptions, refuse_options, takes_options

_REPEATED = {"perfect": PerfectLpSampler, "precision": PrecisionSampler}


def _sampler(p: float, k: int, method: str, exact: bool, given: dict[str, Any]) -> Sketch[object]:
    """The sketch for these arguments. `given` leaves out optional keywords that are None."""
    if method in _REPEATED:
        if p == 0 or exact:
            raise ValueError(f"`{'exact=True' if exact else 'p=0'}` needs `method='fast'`")
        if not flag("replace", given.pop("replace", True)):
            raise ValueError(f"`method={method!r}` always draws with replacement")
        return _REPEATED[method](p, k, **given)
    eps, failure, width = given.get("eps"), given.get("failure"), given.get("width")
    if p == 0:
        refuse_options("`p=0`", eps=eps, width=width)
        if exact:  # The second pass gives the names.
            given["max_key_bytes"] = 0
        return L0Sampler(k, **given)
    refuse_options("`method='fast'` with `p` above 0", eps=eps, failure=failure)
    if exact:
        replace = given.get("replace", False)
        return SamplePass(p, k, replace, width, given["seed"], given["decimals"])
    return LpSampler(p, k, **given)


class _LpSample(TwoPassTransform):
    @takes_options
    def __init__(
        self,
        p: float,
        k: int,
        *,
        method: str = "fast",
        exact: bool = False,
        replace: bool | None = None,
        eps: float | None = None,
        failure: float | None = None,
        max_key_bytes: int = 64,
        width: int | None = None,
        seed: int = 0,
        decimals: int = 6,
        **options: Unpack[SummarizeOptions],
    ) -> None:
        p, method = power_or_zero(p), choice("method", method, ("fast", *_REPEATED))
        optional = {"replace": replace, "eps": eps, "failure": failure, "width": width}
        given = {name: value for name, value in optional.items() if value is not None}
        given |= {"max_key_bytes": max_key_bytes, "seed": seed, "decimals": decimals}
        sampler = _sampler(p, k, method, flag("exact", exact), given)
        # The values of an L0Sampler are exact already, so a second pass only names its keys.
        naming = functools.partial(UnnamedKeys.of, seed=seed, decimals=decimals) if p == 0 else None
        super().__init__(sampler, options, SampleResult if exact else None, naming)
        if exact and p == 0 and options["independent"]:
            raise ValueError("at p = 0, exact=True finds names by one seed: leave out independent")


class LpSample(TransformPair):
    """Draws k keys in proportion to |net value|^p, without shuffling the keys.

    It is `Summarize` of a sampler, takes the options of both, and gives a `SampleResult`.

    All groups, windows, panes and runs with one seed share a hash, so the same values draw the same
    keys in each. `independent` gives each group and window its own. With `exact` and `replace`,
    probabilities still rest on an estimate of the sum of |net value|^p.

    Args:
        p: From 0.1 to 2; or 0 for uniform draws by an `L0Sampler`.
        k: The number of draws.
        method: "fast" is an `LpSampler`. "perfect" is a `PerfectLpSampler` and "precision" a
            `PrecisionSampler`: those two draw with replacement, and take `eps` and `failure`.
        exact: Reads bounded input twice, for the sample that exact arithmetic would draw, with
            exact values and keys of any length. The method must be "fast".

    >>> import apache_beam as beam
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = (
    ...         pipeline
    ...         | beam.Create([("a", 3), ("b", 5), ("b", -5)])
    ...         | LpSample.Globally(p=1, k=10)
    ...         | beam.Map(lambda sample: print([(i.key, i.value) for i in sample.items]))
    ...     )
    [('a', 3)]
    """

    class Globally(_LpSample):
        """One sample for each window."""

    class PerKey(_LpSample):
        """One (group, sample) for each group and window."""
