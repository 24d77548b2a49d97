"""A type hint for the tables that readers give, whose coder knows a table's size at once.

Beam measures some elements of every PCollection, even between fused steps. Its default coder would
pickle a table to do so, which takes as long as sketching it. A coder for `pa.Table` itself would
also change users' own PCollections.
"""

import pickle

import apache_beam as beam
import pyarrow as pa


class _OfAnyTable(type):
    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, pa.Table)


class UpdateTable(pa.Table, metaclass=_OfAnyTable):
    """Any Arrow table, to Beam's type checks."""


class _TableCoder(beam.coders.Coder):
    def encode(self, table: pa.Table) -> bytes:
        return pickle.dumps(table)

    def decode(self, encoded: bytes) -> pa.Table:
        return pickle.loads(encoded)

    def estimate_size(self, table: pa.Table) -> int:
        return table.get_total_buffer_size()

    def to_type_hint(self) -> type:
        return UpdateTable


beam.coders.registry.register_coder(UpdateTable, _TableCoder)
