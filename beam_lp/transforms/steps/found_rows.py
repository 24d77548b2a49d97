"""Gathering the rows that the second pass of a comparison has found."""

from collections.abc import Iterable

import apache_beam as beam
import pyarrow as pa

from beam_lp.reconciling.found_rows import summed
from beam_lp.reconciling.pairing import NO_ROWS

_MOST_TABLES = 64


class FoundRowsFn(beam.CombineFn):
    """Gives one table. A row that many batches have is kept once, with the number of its copies."""

    def create_accumulator(self) -> list[pa.Table]:
        return []

    def add_input(self, tables: list[pa.Table], table: pa.Table) -> list[pa.Table]:
        tables.append(table)
        if len(tables) > _MOST_TABLES and sum(map(len, tables[1:])) >= len(tables[0]):
            return self.compact(tables)
        return tables

    def merge_accumulators(self, accumulators: Iterable[list[pa.Table]]) -> list[pa.Table]:
        merged: list[pa.Table] = []
        for tables in accumulators:
            for table in tables:
                merged = self.add_input(merged, table)
        return merged

    def compact(self, tables: list[pa.Table]) -> list[pa.Table]:
        return [] if (table := summed(tables)) is None else [table]

    def extract_output(self, tables: list[pa.Table]) -> pa.Table:
        return next(iter(self.compact(tables)), NO_ROWS)
