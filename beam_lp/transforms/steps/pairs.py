"""PCollections of (group, value) pairs, and their types, from which Beam chooses coders."""

from collections.abc import Callable
from typing import Any, TypeAlias

import apache_beam as beam
from apache_beam.typehints import trivial_inference, typehints

TypeHint: TypeAlias = "type | typehints.TypeConstraint"


def input_types(
    element_type: TypeHint, per_key: bool, label: str | None
) -> tuple[TypeHint, TypeHint]:
    """The types of the groups and of their values. Given a label, it refuses all but pairs."""
    if not per_key:
        return type(None), element_type
    try:
        pair_type = typehints.coerce_to_kv_type(element_type, label)
    except ValueError:
        if label is None:
            return typehints.Any, typehints.Any
        raise ValueError(
            f"{label} takes (group, value) pairs, not {element_type}; for rows, give group="
        ) from None
    return trivial_inference.key_value_types(pair_type)


def typed_pairs(
    pairs: beam.PCollection, key_type: TypeHint, value_type: TypeHint = typehints.Any
) -> beam.PCollection:
    """Sets a PCollection's element type, and returns it.

    A hint on the step would not do: run-time checks would hold its dead letters to that hint.
    """
    pairs.element_type = typehints.KV[key_type, value_type]
    return pairs


def map_values(function: Callable[[Any], object]) -> beam.PTransform:
    """Applies a function to the value of each pair."""

    def mapped(pair: Any) -> Any:
        return pair[0], function(pair[1])

    return beam.Map(mapped)


def ungrouped(pairs: beam.PCollection, per_key: bool, label: str = "Ungroup") -> beam.PCollection:
    """The output of a transform: (group, value) pairs for `PerKey`, and values for `Globally`."""
    return pairs if per_key else pairs | label >> beam.Values()
