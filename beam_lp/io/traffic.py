"""Made-up network traffic, with an attack planted in it."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

ATTACKER = "203.0.113.7"  # From a range kept for documentation, like all of the addresses.
_HOSTS = 65_536
_ATTACK_SECONDS = 10


@dataclass(frozen=True)
class Traffic:
    """Each second has `rate` requests, from hosts whose popularity follows Zipf's law.

    From `attack` seconds after the start, one new host sends as many again, for ten seconds.
    """

    start: int
    rate: int
    attack: int

    def of_second(self, time: float) -> pa.Table:
        """That second's requests, as a table of keys. They are the same if it is asked again."""
        second = round(time) - self.start
        hosts = (_HOSTS ** np.random.default_rng(second).random(self.rate)).astype(np.int64)
        groups = [pa.array(group).cast(pa.string()) for group in (hosts % 256, hosts // 256)]
        keys = pc.binary_join_element_wise("2001:db8:", *groups, ":")
        if 0 <= second - self.attack < _ATTACK_SECONDS:
            keys = pa.concat_arrays([keys, pa.repeat(ATTACKER, self.rate)])
        return pa.table({"key": keys})
