"""A seed of its own for each group and window."""

import hashlib
from typing import Any

import apache_beam as beam


def group_coder(group_type: Any) -> Any:
    """Gives the bytes by which a shuffle tells groups apart."""
    return beam.coders.registry.get_coder(group_type).as_deterministic_coder("the groups")


def seed_of_step(pipeline: Any) -> int:
    """A seed from the label of the transform that is being applied: the same at each launch."""
    label = pipeline.transforms_stack[-1].full_label
    return int.from_bytes(hashlib.blake2b(label.encode(), digest_size=8).digest(), "little")


class Seeds:
    """The same on every worker. Windows that are yet to merge must agree, so they share one."""

    def __init__(self, seed: int, group_type: Any, windowing: Any) -> None:
        self._key, self._groups = seed.to_bytes(8, "little"), group_coder(group_type)
        is_one = windowing.is_default() or windowing.windowfn.is_merging()
        self._windows = None if is_one else windowing.windowfn.get_window_coder()

    def of(self, group: Any, window: Any) -> int:
        name = self._groups.encode(group) + (self._windows.encode(window) if self._windows else b"")
        return int.from_bytes(
            hashlib.blake2b(name, digest_size=8, key=self._key).digest(), "little"
        )
