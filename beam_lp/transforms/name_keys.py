"""Reading bounded input a second time, for exact values or for the names of long keys."""

import functools
import pickle
from collections.abc import Callable
from typing import Any

import apache_beam as beam
from apache_beam.transforms.trigger import DefaultTrigger
from apache_beam.typehints import typehints

from beam_lp.core.errors import show
from beam_lp.core.parameters import whole
from beam_lp.core.results import KeyResult, Status
from beam_lp.sketches.diff_sketch import DiffResult
from beam_lp.sketches.two_pass.second_pass import FinalResult, SecondPass, Shortlist, UnnamedKeys
from beam_lp.transforms.steps.combine import MergeFn
from beam_lp.transforms.steps.elements import BadElement, DeltaSelector, KeySelector, UpdateReader
from beam_lp.transforms.steps.partial_sketches import SketchWindowedBundle
from beam_lp.transforms.steps.seeds import group_coder
from beam_lp.transforms.summarize import SummarizeBase, TransformPair, input_types

_NO_ANSWER = FinalResult(KeyResult(Status.EMPTY, ()))


def why_one_pass(elements: Any) -> str | None:
    """Why an input cannot be read again with what a first reading found, or None if it can."""
    windowing = elements.windowing
    if not elements.is_bounded:
        return "an unbounded input never ends, so its first pass would never finish"
    if windowing.windowfn.is_merging():
        return "Beam cannot hand a first pass to the second under merging windows like sessions"
    if not isinstance(windowing.triggerfn, DefaultTrigger):
        return "under a trigger, the second pass might see an early pane of the first"
    return None


def again(elements: Any, label: str) -> Any:
    """The input for a later pass.

    A runner stores what two passes share, and the embedded one does so in memory. So a source that
    can read its files anew offers that, as the attribute `read_again`.
    """
    read = getattr(elements, "read_again", None)
    return read(f"Read{label}") if read else elements


def _check_input(elements: Any, what: str) -> None:
    if reason := why_one_pass(elements):
        raise ValueError(f"{what} reads its input twice, and {reason}. Use the one-pass form.")


class _ToShortlist(beam.DoFn):
    """Gives (group's bytes, (group, shortlist)).

    Side inputs are looked up by those bytes, which tell groups apart as the shuffle does: a group
    need not be hashable, and 1 and 1.0 are two.
    """

    def __init__(self, convert: Callable[[Any], Shortlist], per_key: bool, coder: Any) -> None:
        super().__init__()
        self._convert, self._per_key, self._coder = convert, per_key, coder

    def process(self, element: Any) -> Any:
        group, first = element if self._per_key else (None, element)
        yield self._coder.encode(group), (group, self._convert(first))


class _TallyBundle(SketchWindowedBundle):
    """Turns updates into (group, tally) pairs. Bad elements were reported by the first pass."""

    def __init__(self, windowing: Any, reader: UpdateReader, per_key: bool, coder: Any) -> None:
        super().__init__(windowing, None, reader, per_key, True)
        self._coder = coder

    def process(  # type: ignore[override]
        self,
        element: Any,
        shortlists: Any,
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
    ) -> Any:
        self._shortlists = shortlists
        return self._add(element, window, timestamp)

    def _blank(self, group: Any, window: Any) -> Any:
        return SecondPass(
            next(iter(self._shortlists[self._coder.encode(group)]), (0, _NO_ANSWER))[1]
        )

    def _letters(self, bad: list[BadElement]) -> list[Any]:
        return []


def _packed(pair: Any, coder: Any) -> Any:
    """Beam measures every object of a side input, which takes a minute for a large tally."""
    return coder.encode(pair[0]), pickle.dumps(pair[1])


class _Finish(beam.DoFn):
    def __init__(self) -> None:
        super().__init__()
        self._failures = beam.metrics.Metrics.counter("beam_lp", "failed_results")

    def process(self, element: Any, tallies: Any) -> Any:
        encoded, (group, shortlist) = element
        packed = next(iter(tallies[encoded]), None)
        result = shortlist.finish(pickle.loads(packed) if packed else SecondPass(shortlist))
        if getattr(result, "status", None) == Status.FAILED and not isinstance(
            shortlist, FinalResult
        ):
            self._failures.inc()
        yield group, result


def _second_pass(
    updates: Any,
    firsts: Any,
    to_shortlist: Callable[[Any], Shortlist],
    reader: UpdateReader,
    per_key: bool,
    output_type: Any,
) -> Any:
    """Each output of a first pass, finished by a tally of its own group's and window's updates."""
    group_type = input_types(updates.element_type, per_key, None)[0]
    coder = group_coder(group_type)
    shortlists = firsts | "Shortlist" >> beam.ParDo(_ToShortlist(to_shortlist, per_key, coder))
    shortlists.element_type = typehints.KV[bytes, typehints.Any]
    tally = _TallyBundle(updates.windowing, reader, per_key, coder)
    partials = again(updates, "Tally") | "Tally" >> beam.ParDo(
        tally, beam.pvalue.AsMultiMap(shortlists)
    )
    partials.element_type = typehints.KV[group_type, typehints.Any]
    tallies = (
        partials
        | "Gather" >> beam.GroupByKey()
        | "Sum" >> beam.CombineValues(MergeFn(None))
        | "Pack" >> beam.Map(_packed, coder)
    )
    tallies.element_type = typehints.KV[bytes, bytes]
    results = shortlists | "Finish" >> beam.ParDo(_Finish(), beam.pvalue.AsMultiMap(tallies))
    results.element_type = typehints.KV[group_type, output_type]
    return results if per_key else results | "Results" >> beam.Values()


def _as_it_is(shortlist: Shortlist) -> Shortlist:
    return shortlist


class TwoPassBase(SummarizeBase):
    """A transform that takes one pass, or two once `_then` has been called."""

    _second: tuple[Callable[[Any], Shortlist], type] | None = None

    def _then(
        self, result_type: type, to_shortlist: Callable[[Any], Shortlist] = _as_it_is
    ) -> None:
        self._second = to_shortlist, result_type

    def display_data(self) -> dict[str, Any]:
        return super().display_data() | {"exact": self._second is not None}

    def expand(self, elements: Any) -> Any:
        if self._second is None:
            return super().expand(elements)
        _check_input(elements, "exact=True")
        outputs = super().expand(elements)
        firsts = outputs[0] if self._dead_letters else outputs
        to_shortlist, result_type = self._second
        results = _second_pass(
            elements, firsts, to_shortlist, self._reader, self._per_key, result_type
        )
        return (results, outputs[1]) if self._dead_letters else results


def _unnamed(seed: int, result: Any) -> Any:
    if not isinstance(result, KeyResult | DiffResult):
        raise ValueError(f"NameKeys takes (results, updates), and got the result {show(result)}")
    return UnnamedKeys.of(result, seed, decimals=0)  # type: ignore[arg-type]


class _NameKeys(beam.PTransform):
    _per_key = False

    def __init__(
        self, *, seed: int = 0, key: KeySelector = None, delta: DeltaSelector = None
    ) -> None:
        super().__init__()
        self._seed, self._reader = whole("seed", seed, 0, 2**64 - 1), UpdateReader(key, delta)

    def default_label(self) -> str:
        return type(self).__qualname__

    def expand(self, inputs: Any) -> Any:
        if not isinstance(inputs, tuple | list) or len(inputs) != 2:
            raise ValueError(f"apply it to a pair: (results, updates) | {self.label}()")
        results, updates = inputs
        for elements in inputs:
            _check_input(elements, "NameKeys")
        if results.windowing.windowfn != updates.windowing.windowfn:
            raise ValueError("NameKeys needs the results and the updates in the same windows")
        result_type = input_types(results.element_type, self._per_key, self.label)[1]
        to_shortlist = functools.partial(_unnamed, self._seed)
        return _second_pass(
            updates, results, to_shortlist, self._reader, self._per_key, result_type
        )


class NameKeys(TransformPair):
    """Names the keys that were too long for a sketch, by looking for their fingerprints.

    Apply it to (results, updates), both bounded, with one result for each group and window. It
    gives each result again, with no key None. A fingerprint that no update has is an error.

    Args:
        seed: That of the sketch.
        key: As for `Summarize`.
        delta: As for `Summarize`.

    >>> import apache_beam as beam
    >>> from beam_lp import LpSample
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     updates = pipeline | beam.Create([("x" * 1000, 3)])
    ...     sample = updates | LpSample.Globally(p=1, k=10, seed=7)
    ...     named = (sample, updates) | NameKeys.Globally(seed=7)
    ...     _ = named | beam.Map(lambda sample: print(len(sample.items[0].key)))
    1000
    """

    class Globally(_NameKeys):
        """Takes results and updates."""

    class PerKey(_NameKeys):
        """Takes (group, result) and (group, update) pairs."""

        _per_key = True
