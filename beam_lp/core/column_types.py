"""Which Arrow types can hold keys and deltas, so that an error can name the column."""

import pyarrow as pa

from beam_lp.core import arrow, typed_key_columns
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.keys import FLOAT_REMEDY

_TEXTS = (pa.string(), pa.large_string(), pa.string_view())
_BYTES = (pa.binary(), pa.large_binary(), pa.binary_view())


def check_key_type(name: str, kind: pa.DataType, role: str = "key") -> None:
    """Raises UpdateError unless a column of this type can hold keys, or groups."""
    inner = _plain_type(kind)
    if pa.types.is_struct(inner):
        for field in inner:
            check_key_type(f"{name}.{field.name}", field.type, role)
        return
    is_bytes = inner in _BYTES or pa.types.is_fixed_size_binary(inner)
    is_plain = is_bytes or inner in _TEXTS or pa.types.is_integer(inner) or pa.types.is_null(inner)
    if not (is_plain or typed_key_columns.is_typed(inner)):
        remedy = FLOAT_REMEDY if pa.types.is_floating(inner) else "convert it to text or to ints"
        raise UpdateError(f"the column {show(name)} is of {kind}, which is no {role}: {remedy}")


def check_delta_type(name: str, kind: pa.DataType) -> None:
    """The same for deltas."""
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
    if not any(has_type(_plain_type(kind)) for has_type in tests):
        raise UpdateError(
            f"the column {show(name)} is of {kind}, which is no delta: convert it to numbers"
        )


def _plain_type(kind: pa.DataType) -> pa.DataType:
    """What `arrow.plain_array` would give. A period, or an opaque type, is not its storage."""
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        return _plain_type(kind.value_type)
    name = getattr(kind, "extension_name", None)
    if name == "arrow.bool8":
        return pa.bool_()
    if name is None or arrow.is_uuid(kind) or name.startswith(("pandas.", "arrow.opaque")):
        return kind
    return _plain_type(kind.storage_type)
