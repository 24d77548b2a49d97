"""LpSample: the transform for the main job."""

import functools
from typing import Any

from beam_lp.core.errors import ParameterError
from beam_lp.core.parameters import choice, flag, power_or_zero
from beam_lp.core.results import SampleResult
from beam_lp.sketches.l0_sampler import L0Sampler
from beam_lp.sketches.linear import LinearSketch
from beam_lp.sketches.lp_sampler import LpSampler
from beam_lp.sketches.perfect_lp_sampler import PerfectLpSampler
from beam_lp.sketches.precision_sampler import PrecisionSampler
from beam_lp.sketches.two_pass.first_pass import SamplePass
from beam_lp.sketches.two_pass.second_pass import UnnamedKeys
from beam_lp.transforms.name_keys import TwoPassBase
from beam_lp.transforms.steps.elements import DeltaSelector, KeySelector
from beam_lp.transforms.steps.limits import MAX_ELEMENT_BYTES, limit_for_batch
from beam_lp.transforms.summarize import TransformPair

_REPEATED = {"perfect": PerfectLpSampler, "precision": PrecisionSampler}


def _sampler(
    p: float, k: int, method: str, exact: bool, optional: dict[str, Any], **common: Any
) -> LinearSketch[Any]:
    """`optional` has the options that only some samplers take, as None where they are not given."""
    given = {name: value for name, value in optional.items() if value is not None}

    def refuse(case: str, *names: str) -> None:
        for name in given.keys() & names:
            raise ParameterError(f"{name} does not apply to {case}: leave it out", name)

    if method in _REPEATED:
        if p == 0 or exact:
            raise ValueError(f"{'exact=True' if exact else 'p = 0'} needs method='fast'")
        if not flag("replace", given.pop("replace", True)):
            raise ValueError(f"method={method!r} always draws with replacement")
        return _REPEATED[method](p, k, **given, **common)
    if p == 0:
        refuse("p = 0", "eps", "width")
        if exact:  # The second pass gives the names.
            common["max_key_bytes"] = 0
        return L0Sampler(k, **given, **common)
    refuse("method='fast' with p above 0", "eps", "failure")
    if exact:
        replace, width = given.get("replace", False), given.get("width")
        return SamplePass(p, k, replace, width, common["seed"], common["decimals"])
    return LpSampler(p, k, **given, **common)


class _LpSample(TwoPassBase):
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
        key: KeySelector = None,
        delta: DeltaSelector = None,
        independent: bool = False,
        dead_letters: bool = False,
        max_sketch_bytes: int | None = MAX_ELEMENT_BYTES,
    ) -> None:
        sampler = _sampler(
            power_or_zero(p),
            k,
            choice("method", method, ("fast", *_REPEATED)),
            flag("exact", exact),
            {"replace": replace, "eps": eps, "failure": failure, "width": width},
            max_key_bytes=max_key_bytes,
            seed=seed,
            decimals=decimals,
        )
        super().__init__(
            sampler,
            key=key,
            delta=delta,
            independent=independent,
            dead_letters=dead_letters,
            max_sketch_bytes=limit_for_batch(max_sketch_bytes) if exact else max_sketch_bytes,
        )
        if exact and p == 0 and independent:
            raise ValueError("at p = 0, exact=True finds names by one seed: leave out independent")
        if exact and p == 0:  # Its values are exact already.
            self._then(
                SampleResult, functools.partial(UnnamedKeys.of, seed=seed, decimals=decimals)
            )
        elif exact:
            self._then(SampleResult)


class LpSample(TransformPair):
    """Draws k keys in proportion to |net value|^p, without shuffling the keys.

    It is `Summarize` of a sampler, takes the options of both, and gives a `SampleResult`.

    Args:
        p: From 0.1 to 2; or 0 for uniform draws by an `L0Sampler`.
        k: The number of draws.
        method: "fast" is an `LpSampler`. "perfect" is a `PerfectLpSampler` and "precision" a
            `PrecisionSampler`: those two draw with replacement, and take `eps` and `failure`.
        exact: Reads bounded input twice, for the very sample of exact arithmetic, exact values and
            keys of any length. The method must be "fast".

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

        _per_key = True
