"""A seed of its own for each group and window."""

import hashlib

import apache_beam as beam
from apache_beam.transforms.core import Windowing
from apache_beam.transforms.window import BoundedWindow

from beam_lp.transforms.steps.pairs import TypeHint


def group_coder(group_type: TypeHint) -> beam.coders.Coder:
    """The coder whose bytes a shuffle compares to tell groups apart."""
    return beam.coders.registry.get_coder(group_type).as_deterministic_coder("the groups")


def seed_of_step(pipeline: beam.Pipeline) -> int:
    """A seed from the label of the transform that is being applied: the same at each launch."""
    return _hashed(pipeline.transforms_stack[-1].full_label.encode())


def _hashed(name: bytes, key: bytes = b"") -> int:
    return int.from_bytes(hashlib.blake2b(name, digest_size=8, key=key).digest(), "little")


class Seeds:
    """Derives seeds that all workers agree on. Windows that may yet merge share one seed."""

    def __init__(self, seed: int, group_type: TypeHint, windowing: Windowing) -> None:
        self._key, self._groups = seed.to_bytes(8, "little"), group_coder(group_type)
        is_shared = windowing.is_default() or windowing.windowfn.is_merging()
        self._windows = None if is_shared else windowing.windowfn.get_window_coder()

    def of(self, group: object, window: BoundedWindow | None) -> int:
        name = self._groups.encode(group) + (self._windows.encode(window) if self._windows else b"")
        return _hashed(name, self._key)
