"""Sending each key's updates to one place, for engines whose streams must share no key."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from beam_lp.insertion_only.methods.rows import NO_ROWS, Groups, Rows
from beam_lp.insertion_only.methods.state import SamplerState
from beam_lp.insertion_only.sharding.merging import Mismatched
from beam_lp.insertion_only.update_buffer import UpdateBuffer
from beam_lp.insertion_only.validators import insertion_only

_BATCH = 1 << 16  # Repeats are summed within batches of at least this many updates.


class PartitionUpdates(NamedTuple):
    """Updates on their way, and the empty engine that they are for."""

    target: Any
    rows: Rows
    partitions: int | None = None  # How many the keys were spread over. Release 1.0.0 did not say.


@dataclass(frozen=True, kw_only=True)
class Partitioner(SamplerState[tuple[Rows, ...]]):
    """Updates for the engine `to`. Without payloads, a key's updates in one batch become one."""

    target: SamplerState[Any]
    batches: tuple[Rows, ...] = ()

    @property
    def size(self) -> int:
        return _BATCH

    @property
    def memory(self) -> int:
        return sum(rows.memory for rows in self.batches)

    def seeded(self, seed: int) -> Self:
        return replace(self, seed=seed, target=self.target.seeded(seed))

    def add(self, rows: Rows, random: np.random.Generator | None = None) -> Self:
        rows = rows.having(place=None)
        if "payload" in rows.columns or np.abs(rows.weights).sum() >= 2**62:
            rows = rows.owned()
        else:
            keys = Groups(rows["fingerprint"])
            sums = keys.sum(rows["units"])
            rows = rows.take(keys.lasts[sums != 0]).having(units=sums[sums != 0])
        return replace(self, batches=(*self.batches, rows))

    def result(self) -> tuple[Rows, ...]:
        return self.batches

    def partitioned(self, partitions: int) -> Iterator[tuple[int, PartitionUpdates]]:
        """The updates by partition. There is always a parcel, so that there is always a result."""
        if not any(self.batches):
            yield 0, PartitionUpdates(self.target, NO_ROWS, partitions)
        for rows in filter(None, self.batches):
            homes = (rows["fingerprint"] % np.uint64(partitions)).astype(np.uint16)
            order, rows = np.argsort(homes, kind="stable"), rows.having(fingerprint=None)
            ends = np.cumsum(np.bincount(homes))
            for home, own in enumerate(np.split(order, ends[:-1])):
                if len(own):
                    yield home, PartitionUpdates(self.target, rows.take(own), partitions)


def sample_partition(
    parcels: Iterable[PartitionUpdates], partitions: int
) -> UpdateBuffer[Any] | None:
    """A closed feed of all the parcels of one partition. They are read once, and not held."""
    feed = None
    for engine, rows, spread_over in parcels:
        feed = feed or UpdateBuffer(engine, insertion_only())
        has_other_hash = partitions > 1 and engine.seed != feed.committed_state().seed
        if has_other_hash or spread_over not in (None, partitions):
            feed.restart(Mismatched())  # A key's updates may have gone to two partitions.
            break
        feed.add(rows)
    if feed:
        feed.restart(feed.state().finalized())
    return feed
