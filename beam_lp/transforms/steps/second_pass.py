"""Reading bounded input a second time, for exact values or for the names of long keys.

Unbounded input is refused, since its first pass would never end. So are sessions, for which Beam
has no side inputs, and any trigger but the default, since the second pass might see an early pane
of the first.

The functions `key` and `delta` run in both passes, and must give the same answers. Dead letters
come from the first pass, and the counters count both. `max_key_bytes` has no effect, `width` may
only be raised, and the default `max_sketch_bytes` means 2 GB. Each bundle of the second pass
fetches the first pass's table as a side input. At p = 1 and k = 100,000 that table takes 960 MB,
and a whole job on the embedded runner several times as much.
"""

import pickle
from collections.abc import Callable
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.coders import Coder
from apache_beam.pvalue import AsMultiMap, TaggedOutput
from apache_beam.transforms.trigger import DefaultTrigger
from apache_beam.transforms.window import BoundedWindow
from apache_beam.utils.timestamp import Timestamp

from beam_lp.core.results import KeyResult, Status
from beam_lp.sketches.two_pass.second_pass import FinalResult, SecondPass, Shortlist, UnnamedKeys
from beam_lp.transforms.steps.combine import MergeFn
from beam_lp.transforms.steps.elements import BadElement
from beam_lp.transforms.steps.pairs import TypeHint, typed_pairs, ungrouped
from beam_lp.transforms.steps.partial_sketches import Emitted, InputOptions, SketchWindowedBundle
from beam_lp.transforms.steps.seeds import group_coder

_NO_ANSWER = FinalResult(KeyResult(Status.EMPTY, ()))


def why_one_pass(elements: beam.PCollection) -> str | None:
    """Why an input cannot be read again with what a first reading found, or None if it can."""
    windowing = elements.windowing
    if not elements.is_bounded:
        return "an unbounded input never ends, so its first pass would never finish"
    if windowing.windowfn.is_merging():
        return "Beam cannot hand a first pass to the second under merging windows like sessions"
    if not isinstance(windowing.triggerfn, DefaultTrigger):
        return "under a trigger, the second pass might see an early pane of the first"
    return None


def read_again(elements: beam.PCollection, label: str) -> beam.PCollection:
    """The input for a later pass.

    A runner stores what two passes share, and the embedded one does so in memory. So a source that
    can read its files anew offers that, as the attribute `read_again`.
    """
    read = getattr(elements, "read_again", None)
    return read(f"Read{label}") if read else elements


def check_two_passes(elements: beam.PCollection, what: str) -> None:
    """Raises ValueError unless the input can be read twice."""
    if reason := why_one_pass(elements):
        raise ValueError(f"{what} reads its input twice, and {reason}. Use the one-pass form.")


def check_second_pass(
    found: beam.PCollection, elements: beam.PCollection, what: str, both: str
) -> None:
    """Raises ValueError unless a first pass's results can be joined with its input."""
    check_two_passes(found, what)
    check_two_passes(elements, what)
    if found.windowing.windowfn != elements.windowing.windowfn:
        raise ValueError(f"{what} needs {both} in the same windows")


class LaterPass(SketchWindowedBundle):
    """A first step that has a side input: what earlier passes found, keyed by a group's bytes.

    Bytes tell groups apart as the shuffle does: a group need not be hashable, and 1 and 1.0 differ.
    """

    def apply(
        self, label: str, updates: beam.PCollection, group_type: TypeHint, found: beam.PCollection
    ) -> beam.PCollection:
        """Gives (group, partial) pairs. Bad elements are skipped: the first pass reported them."""
        self._groups, self._dead_letters = group_coder(group_type), True
        return typed_pairs(updates | label >> beam.ParDo(self, AsMultiMap(found)), group_type)

    def process(  # type: ignore[override]
        self,
        element: Any,
        found: Any,
        window: BoundedWindow = beam.DoFn.WindowParam,
        timestamp: Timestamp = beam.DoFn.TimestampParam,
    ) -> Emitted:
        self._found = found
        return super().process(element, window, timestamp)

    def _found_for(self, group: object) -> list[Any]:
        return list(self._found[self._groups.encode(group)])

    def _report(self, bad: list[BadElement]) -> list[TaggedOutput]:
        return []


def second_pass(
    updates: beam.PCollection,
    firsts: beam.PCollection,
    to_shortlist: Callable[..., Shortlist] | None,
    options: InputOptions,
    output_type: TypeHint,
) -> beam.PCollection:
    """Finishes each output of a first pass with exact sums of its group's and window's updates."""
    group_type = options.group_type(updates.element_type)
    coder = group_coder(group_type)
    convert = beam.Map(_shortlisted, to_shortlist, options.per_key, coder)
    shortlists = typed_pairs(firsts | "Shortlist" >> convert, bytes)
    step, label = _SumBundle(updates.windowing, None, options), "Tally"  # As in release 1.0.0.
    sums = (
        step.apply(label, read_again(updates, label), group_type, shortlists)
        | "Gather" >> beam.GroupByKey()
        | "Sum" >> beam.CombineValues(MergeFn(None))
        | "Pack" >> beam.Map(_packed, coder)
    )
    finish = beam.Map(_finished, AsMultiMap(typed_pairs(sums, bytes, bytes)))
    results = typed_pairs(shortlists | "Finish" >> finish, group_type, output_type)
    return ungrouped(results, options.per_key, "Results")


def _shortlisted(
    element: Any, convert: Callable[..., Shortlist] | None, per_key: bool, coder: Coder
) -> tuple[bytes, object]:
    """Gives (group's bytes, (group, shortlist))."""
    group, first = element if per_key else (None, element)
    return coder.encode(group), (group, convert(first) if convert else first)


class _SumBundle(LaterPass):
    """Turns updates into (group, `SecondPass`) pairs."""

    def _new_sketch(self, group: object, window: BoundedWindow | None) -> SecondPass:
        found = self._found_for(group)
        return SecondPass(found[0][1] if found else _NO_ANSWER)


def _packed(pair: tuple[Any, Any], coder: Coder) -> tuple[bytes, bytes]:
    """Beam measures every object of a side input, which takes a minute for many sums."""
    return coder.encode(pair[0]), pickle.dumps(pair[1])


def _finished(element: tuple[bytes, Any], sums: Any) -> tuple[object, object]:
    encoded, (group, shortlist) = element
    packed = next(iter(sums[encoded]), None)
    result = shortlist.finish(pickle.loads(packed) if packed else SecondPass(shortlist))
    has_failed = getattr(result, "status", None) == Status.FAILED
    if has_failed and not isinstance(shortlist, FinalResult):  # The first pass counted those.
        beam.metrics.Metrics.counter("beam_lp", "failed_results").inc()
    return group, result


def find_names(inputs: list[beam.PCollection], wanted: set[int], seed: int) -> beam.PCollection:
    """Names what fingerprints it can: unlike `NameKeys`, it allows some to be absent.

    It reads tables with a column `key`, and gives one `SecondPass`, or None if there was no table.
    """
    fingerprints = np.array(sorted(wanted), np.uint64)
    step = beam.Map(_searched, UnnamedKeys(_NO_ANSWER.result, fingerprints, seed, decimals=0))
    passes = [tables | f"Tally{number}" >> step for number, tables in enumerate(inputs)]
    return passes | beam.Flatten() | beam.CombineGlobally(MergeFn(None))


def _searched(table: pa.Table, wanted: UnnamedKeys) -> SecondPass:
    found = SecondPass(wanted)
    found.update_many(table["key"])
    return found
