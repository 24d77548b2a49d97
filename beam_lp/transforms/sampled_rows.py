"""SampledRows: the input rows of a sample's keys."""

import dataclasses
import pickle
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.pvalue import AsMultiMap
from apache_beam.transforms.window import BoundedWindow
from apache_beam.typehints import typehints
from apache_beam.typehints.row_type import RowTypeConstraint

from beam_lp.core import arrow
from beam_lp.core.errors import UpdateError, show
from beam_lp.sketches.drawn_keys import DrawnKeys
from beam_lp.transforms.base import TransformForm
from beam_lp.transforms.steps import schemas
from beam_lp.transforms.steps.elements import UpdateReader
from beam_lp.transforms.steps.fields import KeySelector, describe, names_of
from beam_lp.transforms.steps.groups import GroupReader, encode_group
from beam_lp.transforms.steps.pairs import typed_pairs
from beam_lp.transforms.steps.second_pass import check_second_pass, read_again

_NO_GROUP = b""
_MOST_HELD = 10_000  # Samples that a bundle keeps unpacked.


class SampledRows(TransformForm):
    """Gives the rows whose keys a sample has drawn, each with its probability of being included.

    Apply it to (sample, rows), both bounded and in the same windows. The rows are not shuffled. A
    record or an Arrow batch comes back with one more field, and any other element as the pair
    (element, probability). The sum over these rows of any figure, divided by the probability,
    estimates its sum over all rows of keys that are not zero. A failed sample is an error.

    The windows may have no trigger and may not be sessions. Keys that were too long to be named are
    found too. With replacement, the probability is that of being drawn at least once.

    Args:
        key: As for `Summarize`.
        group: As for `Summarize`, if the sample is of (group, result) pairs.
        probability: The name of the new field.

    >>> import apache_beam as beam, beam_lp
    >>> payments = [("a", 5, "rent"), ("b", 9, "car"), ("b", -9, "refund")]
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     rows = pipeline | beam.Create(
    ...         [beam.Row(account=a, amount=b, note=c) for a, b, c in payments]
    ...     )
    ...     sample = rows | beam_lp.LpSample.Globally(p=1, k=10, key="account", delta="amount")
    ...     _ = (sample, rows) | SampledRows(key="account") | beam.Map(print)
    Row(account='a', amount=5, note='rent', probability=1.0)
    """

    def __init__(
        self,
        key: KeySelector = None,
        *,
        group: KeySelector = None,
        probability: str = "probability",
    ) -> None:
        super().__init__()
        if not (isinstance(probability, str) and probability):
            raise ValueError(f"probability must be a field's name, not {show(probability)}")
        self._groups = None if group is None else GroupReader(group)
        has_named_group = self._groups is not None and self._groups.field_names()
        self._reader = UpdateReader("key" if key is None and has_named_group else key, None)
        self._name = probability

    def expand(self, inputs: Any) -> beam.PCollection:
        if isinstance(inputs, Mapping) and inputs.keys() == {"sample", "rows"}:
            inputs = inputs["sample"], inputs["rows"]
        self._check_pair(inputs, "sample, rows")
        samples, rows = inputs
        check_second_pass(samples, rows, "SampledRows", "the sample and the rows")
        _compare_with_sample(
            "key", self._reader.key, getattr(samples, "key_of", schemas.Selected())
        )
        if self._groups and hasattr(samples, "group_of"):
            _compare_with_sample("group", self._groups.selector, samples.group_of)
        output_type = self._output_type(rows.element_type)
        drawn = samples | "Drawn" >> beam.Map(_by_group, self._groups is not None)
        step = _KeepDrawn(self._reader, self._groups, self._name)
        side = AsMultiMap(typed_pairs(drawn, bytes, bytes))
        keep = beam.ParDo(step, side).with_output_types(output_type)
        return read_again(rows, "Keep") | "Keep" >> keep

    def _output_type(self, row_type: Any) -> Any:
        """Raises ValueError if the schema does not suit the options."""
        if self._groups:
            schemas.check_names(row_type, self._groups.field_names())
            schemas.check_key_types(row_type, self._groups.selector, "group")
        schemas.check_names(row_type, self._reader.field_names())
        schemas.check_key_types(row_type, self._reader.key, "key")
        if (fields := schemas.fields_of(row_type)) is None:
            return typehints.Any
        _check_is_free(self._name, list(fields))
        return RowTypeConstraint.from_fields([*fields.items(), (self._name, float)])


def _by_group(element: Any, has_groups: bool) -> tuple[bytes, bytes]:
    """Pickled, because Beam measures every object of a side input."""
    if isinstance(element, beam.Row) or hasattr(element, "_fields"):
        raise ValueError("SampledRows takes the sample itself, and not what ToRows made of it")
    if isinstance(element, tuple) != has_groups:
        advice = "leave out group=" if has_groups else "give group="
        raise ValueError(f"SampledRows got the sample {show(element)}: {advice}")
    group, sample = (encode_group(element[0]), element[1]) if has_groups else (_NO_GROUP, element)
    return group, pickle.dumps(DrawnKeys(sample))


def _compare_with_sample(option: str, selector: object, sampled: schemas.Selected) -> None:
    """Other rows may call the field otherwise. But a value is never the tuple of itself."""
    before = sampled.names or sampled.field
    if before is None or not isinstance(selector, str | tuple) or selector == before:
        return
    both = f"the sample was drawn with {option}={show(before)}, and not {show(selector)}"
    if type(selector) is not type(before) or (
        isinstance(before, tuple) and len(selector) != len(before)
    ):
        raise ValueError(f"{both}: give SampledRows the same {option}=")
    warnings.warn(f"{both}: SampledRows finds rows only if both hold the same values", stacklevel=2)


def _check_is_free(name: str, names: Any) -> None:
    if name in names:
        raise ValueError(f"the rows have a field {show(name)}: give another as probability=")


class _KeepDrawn(beam.DoFn):
    def __init__(self, reader: UpdateReader, groups: GroupReader | None, name: str) -> None:
        super().__init__()
        self._reader, self._groups, self._name = reader, groups, name

    def start_bundle(self) -> None:
        self._held: dict[tuple[bytes, BoundedWindow], DrawnKeys | None] = {}

    def process(
        self, element: Any, samples: Any, window: BoundedWindow = beam.DoFn.WindowParam
    ) -> Iterator[Any]:
        if isinstance(element, arrow.TABLES):
            parts = [(_NO_GROUP, element)]
            if self._groups:
                parts = list(self._groups.of_batch(element).parts(None))
            for group, part in parts:
                if drawn := self._drawn(samples, group, window):
                    yield from self._of_batch(part, drawn)
            return
        group = self._groups.of_row(element) if self._groups else _NO_GROUP
        drawn = self._drawn(samples, group, window)
        if drawn and (chance := drawn.probability(self._keys(element))) is not None:
            yield self._with_probability(element, chance)

    def _drawn(self, samples: Any, group: bytes, window: BoundedWindow) -> DrawnKeys | None:
        if (group, window) not in self._held:
            if len(self._held) >= _MOST_HELD:
                self._held.clear()
            found = list(samples[group])
            if len(found) > 1:
                raise ValueError(f"SampledRows got {len(found)} samples for one group and window")
            self._held[group, window] = pickle.loads(found[0]) if found else None
        return self._held[group, window]

    def _keys(self, element: object) -> Any:
        try:
            self._reader.check_columns(element)
            return self._reader.split(element)[0]
        except UpdateError as error:
            raise UpdateError(f"bad element {describe(element)}: {error}") from error.__cause__

    def _of_batch(self, batch: Any, drawn: DrawnKeys) -> Iterator[Any]:
        _check_is_free(self._name, batch.column_names)
        rows, chances = drawn.rows_of(self._keys(batch))
        if len(rows):
            yield arrow.taken(batch, rows).append_column(
                self._name, pa.array(chances, pa.float64())
            )

    def _with_probability(self, row: Any, chance: float) -> object:
        names = names_of(row)
        if dataclasses.is_dataclass(row):
            names = [field.name for field in dataclasses.fields(row)]
        if names is None:
            return row, chance
        _check_is_free(self._name, names)
        if isinstance(row, Mapping):
            return {**row, self._name: chance}
        return beam.Row(**{name: getattr(row, name) for name in names}, **{self._name: chance})
