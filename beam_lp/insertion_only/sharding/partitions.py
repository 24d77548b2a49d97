"""Partitioning updates by key, for sampler states whose streams must share no key."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods.rows import NO_ROWS, Groups, Rows
from beam_lp.insertion_only.methods.state import SamplerState
from beam_lp.insertion_only.sharding.merging import Mismatched
from beam_lp.insertion_only.update_buffer import UpdateBuffer
from beam_lp.insertion_only.validators import insertion_only


class PartitionUpdates(NamedTuple):
    """Some updates of one partition, and the empty state that they are for."""

    target: SamplerState[SampleResult]
    rows: Rows
    partitions: int | None = None  # How many the keys were spread over. Release 1.0.0 did not say.


@dataclass(frozen=True, kw_only=True)
class Partitioner(SamplerState[tuple[Rows, ...]]):
    """Collects updates for `target`. Without payloads, a key's updates in a batch are summed."""

    target: SamplerState[SampleResult]
    batches: tuple[Rows, ...] = ()

    size = 1 << 16  # Repeats are summed within batches of at least this many updates.

    @property
    def memory(self) -> int:
        return sum(rows.memory for rows in self.batches)

    def seeded(self, seed: int) -> Self:
        return replace(self, seed=seed, target=self.target.seeded(seed))

    def add(self, rows: Rows, random: np.random.Generator | None = None) -> Self:
        rows = rows.assign(place=None)
        if "payload" in rows.columns or np.abs(rows.weights).sum() >= 2**62:
            rows = rows.copy()
        else:
            keys = Groups(rows["fingerprint"])
            sums = keys.sum(rows["units"])
            rows = rows.take(keys.last_rows[sums != 0]).assign(units=sums[sums != 0])
        return replace(self, batches=(*self.batches, rows))

    def result(self) -> tuple[Rows, ...]:
        return self.batches

    def partitioned(self, partitions: int) -> Iterator[tuple[int, PartitionUpdates]]:
        """The updates by partition. It yields at least once, so that there is always a result."""
        if not any(self.batches):
            yield 0, PartitionUpdates(self.target, NO_ROWS, partitions)
        for rows in filter(None, self.batches):
            assigned = (rows["fingerprint"] % np.uint64(partitions)).astype(np.uint16)
            order, rows = np.argsort(assigned, kind="stable"), rows.assign(fingerprint=None)
            ends = np.cumsum(np.bincount(assigned))
            for partition, members in enumerate(np.split(order, ends[:-1])):
                if len(members):
                    yield partition, PartitionUpdates(self.target, rows.take(members), partitions)


def sample_partition(
    parts: Iterable[PartitionUpdates], partitions: int
) -> UpdateBuffer[SampleResult] | None:
    """A finalized buffer of all of a partition's updates. They are read once, and not held."""
    buffer = None
    for state, rows, sent_partitions in parts:
        buffer = buffer or UpdateBuffer(state, insertion_only())
        has_other_hash = partitions > 1 and state.seed != buffer.committed_state().seed
        if has_other_hash or sent_partitions not in (None, partitions):
            buffer.restart(Mismatched())  # A key's updates may have gone to two partitions.
            break
        buffer.add(rows)
    if buffer:
        buffer.restart(buffer.state().finalized())
    return buffer
