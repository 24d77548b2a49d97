"""What an input's schema tells, while the pipeline is built, of its keys, deltas and groups."""

import datetime
import numbers
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from apache_beam.typehints import native_type_compatibility, schemas, typehints
from apache_beam.utils.timestamp import Timestamp

from beam_lp.core.errors import UpdateError
from beam_lp.core.keys import FLOAT_REMEDY
from beam_lp.transforms.steps.fields import default_fields
from beam_lp.transforms.steps.pairs import TypeHint

_FLOATS = (float, np.floating)
_NO_DELTAS = (str, bytes, bool, datetime.date, Timestamp, uuid.UUID)
_COLLECTIONS = (
    typehints.ListConstraint,
    typehints.DictConstraint,
    typehints.SetTypeConstraint,
    typehints.SequenceTypeConstraint,
)


class Selected(NamedTuple):
    """The type of a key or a group. If a list of names selects it, there is one for each."""

    types: tuple[TypeHint, ...] = (typehints.Any,)
    names: tuple[str, ...] | None = None
    field: str | None = None  # If one name selects it.


def fields_of(element_type: TypeHint) -> dict[str, TypeHint] | None:
    """None if there is no schema. Fields are then looked up at run time."""
    try:
        return dict(schemas.named_fields_from_element_type(element_type))
    except (TypeError, ValueError):
        return None


def check_names(element_type: TypeHint, needed: Sequence[str]) -> None:
    """Refuses a field that the schema lacks."""
    if (fields := fields_of(element_type)) is None:
        return
    row_class = getattr(element_type, "user_type", element_type)
    for name in needed:
        if name not in fields and not isinstance(getattr(row_class, name, None), property):
            raise ValueError(f"the input has no field {name!r}; it has {', '.join(fields)}")


def check_key_types(element_type: TypeHint, selector: object, role: str) -> None:
    """Refuses a field of which no value can be a key, or a group."""
    fields = fields_of(element_type) or {}
    for name in selector if isinstance(selector, tuple) else [selector]:
        kind = without_none(fields.get(name)) if isinstance(name, str) else None
        if is_class(kind, _FLOATS):
            raise ValueError(f"the field {name!r} is a float, which is no {role}: {FLOAT_REMEDY}")
        if isinstance(kind, _COLLECTIONS):
            raise ValueError(f"the field {name!r} is a {kind}, which is no {role}: make it a tuple")


def check_delta_type(element_type: TypeHint, selector: object) -> None:
    """The same for a delta."""
    fields = fields_of(element_type) or {}
    kind = without_none(fields.get(selector)) if isinstance(selector, str) else None
    if is_class(kind, _NO_DELTAS) or isinstance(kind, _COLLECTIONS):
        shown = getattr(kind, "__name__", kind)
        raise ValueError(
            f"the field {selector!r} is a {shown}, which is no delta: make it a number"
        )


def selected(element_type: TypeHint, selector: object) -> Selected:
    """What is known of a key or a group. With no selector it is the key of an update."""
    fields = fields_of(element_type)
    if isinstance(selector, tuple):
        return Selected(tuple((fields or {}).get(n, typehints.Any) for n in selector), selector)
    if selector is None and fields is not None:
        try:
            selector = default_fields(list(fields), is_ordered=True)[0]
        except UpdateError:
            return Selected()
    if isinstance(selector, str):
        return Selected(((fields or {}).get(selector, typehints.Any),), field=selector)
    if selector is None and isinstance(element_type, typehints.TupleConstraint):
        return Selected(element_type.tuple_types[:1] or (typehints.Any,))
    is_bare_key = selector is None and is_class(element_type, (str, bytes, numbers.Integral))
    return Selected((element_type,)) if is_bare_key else Selected()


def without_none(hint: Any) -> Any:
    """T for an optional T, as Beam's kind of hint."""
    hint = native_type_compatibility.convert_to_beam_type(hint)
    if isinstance(hint, typehints.UnionConstraint):
        others = [kind for kind in hint.union_types if kind not in (None, type(None))]
        return others[0] if len(others) == 1 else hint
    return hint


def is_class(hint: object, bases: Any) -> bool:
    return isinstance(hint, type) and issubclass(hint, bases)
