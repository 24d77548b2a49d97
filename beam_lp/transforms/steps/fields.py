"""Reading an element's fields by name or by a function, as `key`, `delta` and `group` do."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import apache_beam as beam

from beam_lp.core import arrow
from beam_lp.core.errors import UpdateError, show

KeySelector: TypeAlias = str | Sequence[str] | Callable[[Any], object] | None
DeltaSelector: TypeAlias = str | Callable[[Any], object] | None

_INDEXED = (dict, *arrow.TABLES, Mapping)


def checked_names(option: str, selector: KeySelector) -> Any:
    """The selector, with a list of names as a tuple."""
    is_list = isinstance(selector, list | tuple) and len(selector) > 0
    if is_list and all(isinstance(name, str) for name in selector):  # type: ignore[union-attr]
        return tuple(selector)  # type: ignore[arg-type]
    if selector is None or isinstance(selector, str) or callable(selector):
        return selector
    raise ValueError(
        f"{option} must be a field's name, a list of names or a function, not {show(selector)}"
    )


def check_selector(option: str, selector: object) -> None:
    if not (selector is None or isinstance(selector, str) or callable(selector)):
        raise ValueError(f"{option} must be a field's name or a function, not {show(selector)}")


def describe(element: object) -> str:
    """An element for a message."""
    if isinstance(element, arrow.TABLES):
        return f"(an Arrow batch of {len(element):,} rows, columns {show(element.column_names)})"
    return show(element)


def names_of(element: object) -> Sequence[str] | None:
    """Those of a record's fields or a batch's columns."""
    if isinstance(element, arrow.TABLES):
        return element.column_names
    if isinstance(element, Mapping):
        return list(element)
    if isinstance(element, beam.Row):
        return list(element.as_dict())
    return getattr(element, "_fields", None)


def default_fields(names: Sequence[str], is_ordered: bool) -> tuple[str, str | None]:
    """Without options, a record is read by the names key and delta, or else like a pair."""
    if "key" in names and "delta" in names:
        return "key", "delta"
    if len(names) == 1 and names[0] != "delta":
        return names[0], None
    if len(names) == 2:
        if names[0] == "delta" or names[1] == "key":
            return names[1], names[0]
        if names[0] == "key" or names[1] == "delta" or is_ordered:
            return names[0], names[1]
    raise UpdateError("its key and delta are unclear: name the ones to use with key= and delta=")


def select(
    element: object, selector: str | Callable[[Any], object], option: str = "key= or delta="
) -> object:
    if not callable(selector):
        return field_of(element, selector)
    try:
        return selector(element)
    except MemoryError:
        raise
    except Exception as error:
        raise UpdateError(f"the {option} function raised {show(error)}") from error


def field_of(element: Any, name: str) -> object:
    try:
        return element[name] if isinstance(element, _INDEXED) else getattr(element, name)
    except (KeyError, AttributeError):
        names = names_of(element)
        listed = f"; it has {', '.join(map(show, names))}" if names else ""
        raise UpdateError(f"it has no field {show(name)}{listed}") from None
