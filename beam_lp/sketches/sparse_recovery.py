"""SparseRecovery: the whole vector, exactly, when few keys are left."""

from beam_lp.core.parameters import Parameter, key_limit, whole
from beam_lp.core.results import KeyResult, Status
from beam_lp.core.updates import Batch
from beam_lp.sketches.linear import LinearSketch
from beam_lp.tables import iblt
from beam_lp.tables.bit_testing import KeyBits
from beam_lp.tables.counters import Shape, Table
from beam_lp.tables.iblt import IbltKeys
from beam_lp.tables.recovered_keys import ExactKeys, RecoveredKeys

MAX_CAPACITY = 10**7
FAILURE = 1e-6


class SparseRecovery(LinearSketch[KeyResult]):
    """Gives every key whose net value is not zero, with its exact value, or fails.

    Up to `capacity` such keys, it fails about once in a million seeds, however many keys have
    cancelled. With more it may still succeed, and otherwise fails: it never gives a wrong or
    partial list. Of `a - b`, it names the keys on which two data sets differ. An update touches
    four buckets, and a large table has about 1.4 a key. It is Lemma 5 of Jowhari, Sağlam and
    Tardos (2011), by the IBLT of Goodrich and Mitzenmacher (2011).

    A bucket takes 64 bytes, and 64 more for each 16 bytes of the longest key. Values must stay
    below 2^95 units.

    Args:
        capacity: How many non-zero keys must come back.
        max_key_bytes: A longer key is found like any other, but comes back as None.
        seed: Sketches must share it to be merged.
        decimals: Deltas are rounded to this many places.

    >>> ours, theirs = SparseRecovery(capacity=10), SparseRecovery(capacity=10)
    >>> ours.update_many(range(100_000))
    >>> theirs.update_many([*range(1, 100_000), "extra", "extra"])
    >>> [(item.key, item.value) for item in (ours - theirs).result().items]
    [('extra', -2), (0, 1)]
    """

    __slots__ = ()
    _stored_name = "SparseRecovery"
    _result_type = KeyResult
    _smaller = "a lower `capacity`"

    capacity = Parameter[int]()
    max_key_bytes = Parameter[int]()

    def __init__(
        self, capacity: int, *, max_key_bytes: int = 64, seed: int = 0, decimals: int = 6
    ) -> None:
        capacity = whole("capacity", capacity, 1, MAX_CAPACITY)
        max_key_bytes = key_limit(max_key_bytes)
        shape = Shape(iblt.block(iblt.width_for(capacity, FAILURE), max_key_bytes))
        super().__init__(shape, seed, decimals, capacity=capacity, max_key_bytes=max_key_bytes)

    def _add(self, table: Table, batch: Batch) -> None:
        seed, width = self.seed, iblt.width_for(self.capacity, FAILURE)
        keys = KeyBits.of(batch.keys, seed, self.max_key_bytes)
        iblt.add(table, 0, keys, batch.units, seed, width)

    def result(self) -> KeyResult:
        """The keys, largest first."""
        found = self._found()
        if found.hidden or not found.units:
            return KeyResult(Status.FAILED if found.hidden else Status.EMPTY, ())
        return found.listed(range(len(found.units)), self.decimals)

    def _found(self) -> RecoveredKeys:
        if (values := self._buffer.buffered_values(self.capacity)) is not None:
            return ExactKeys(values, self.seed, self.max_key_bytes)
        width = iblt.width_for(self.capacity, FAILURE)
        with self._buffer.reading() as table:
            return IbltKeys([table.blocks[0]], self.seed, width)
