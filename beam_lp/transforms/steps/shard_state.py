"""A shard of a stream, which keeps its partials in state until they are due.

It runs in the global window, with the real window in its key. In a window with allowed lateness,
Flink would hold a stateful step's watermark until that lateness had passed, and every result too.
"""

import pickle
import struct
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.coders import BytesCoder, VarIntCoder
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.utils.timestamp import Timestamp

from beam_lp.transforms.steps.combine import summed_in_stream

# State holds its keys, so this cannot change: the microsecond at which the sum is due, and the
# length of the window's bytes. Those follow, and then the shard's and the group's.
_KEY = struct.Struct("<qI")
# A shard adds up its state when it has appended so many bytes, or so many times its last sum's.
_MIN_ROOM, _ROOM_PER_BYTE = 1 << 20, 4


def state_key(due: Timestamp, window: bytes, rest: bytes) -> bytes:
    return _KEY.pack(due.micros, len(window)) + window + rest


def parts_of_key(key: bytes) -> tuple[Timestamp, bytes, bytes]:
    """The arguments of `state_key`."""
    due, length = _KEY.unpack_from(key)
    end = _KEY.size + length
    return Timestamp(micros=due), key[_KEY.size : end], key[end:]


def sum_of(parts: Iterable[bytes]) -> object:
    """The sum of pickled partials, or None if there are none."""
    return summed_in_stream(map(pickle.loads, parts))


class AppendUntilDue(beam.DoFn):
    """Appends each partial to a bag, and gives their sum when it is due, or at once if late.

    A GroupByKey would keep every update until then. This adds up the bag now and then, so that its
    state stays within a few tables, and little work is left for the end.
    """

    # A runner restores state and timers by these ids, so they cannot change.
    PARTS = userstate.BagStateSpec("parts", BytesCoder())
    ROOM = userstate.ReadModifyWriteStateSpec("room", VarIntCoder())
    DUE = userstate.TimerSpec("due", TimeDomain.WATERMARK)

    def process(
        self,
        element: tuple[bytes, bytes],
        parts: userstate.BagRuntimeState = beam.DoFn.StateParam(PARTS),
        room: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(ROOM),
        timer: userstate.BaseTimer = beam.DoFn.TimerParam(DUE),
    ) -> None:
        key, part = element
        if (left := room.read()) is None:
            left = _MIN_ROOM
            timer.set(parts_of_key(key)[0])
        parts.add(part)
        left -= len(part)
        if left < 0:
            total = pickle.dumps(sum_of(parts.read()))
            parts.clear()
            parts.add(total)
            left = max(_MIN_ROOM, _ROOM_PER_BYTE * len(total))
        room.write(left)

    @userstate.on_timer(DUE)
    def give(
        self,
        key: bytes = beam.DoFn.KeyParam,
        parts: userstate.BagRuntimeState = beam.DoFn.StateParam(PARTS),
        room: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(ROOM),
    ) -> Iterator[Any]:
        total = sum_of(parts.read())
        parts.clear()
        room.clear()
        if total is not None:
            yield key, total
