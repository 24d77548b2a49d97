"""What the public samplers of this package share."""

import os
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Self

from beam_lp.core.columns import Column
from beam_lp.core.deltas import Delta
from beam_lp.core.keys import Key
from beam_lp.core.parameters import Parameter, Parameterized, whole
from beam_lp.core.protocols import memory_of
from beam_lp.core.results import SampleResult
from beam_lp.core.table_input import TakesTables, add_table
from beam_lp.core.validator import Validator
from beam_lp.insertion_only import update_buffer
from beam_lp.insertion_only.methods.state import SamplerState
from beam_lp.old_pickles import upgraded_sampler


def seed_or_fresh(seed: int | None) -> int:
    return update_buffer.fresh_entropy() if seed is None else whole("seed", seed, 0, 2**64 - 1)


class Sampler(Parameterized, TakesTables):
    """Each parameter can be read as an attribute. A sampler may be shared between threads.

    If no seed was given, a copy makes random choices of its own from then on, whether `copy`,
    pickle or a fork of the process made it.
    """

    k = Parameter[int]()
    seed = Parameter[int]()

    def __init__(
        self,
        state: SamplerState[SampleResult],
        validator: Validator,
        seed: int | None,
        parameters: Mapping[str, object],
        repeatable: bool = True,
    ) -> None:
        self._parameters = {**parameters, "seed": seed_or_fresh(seed)}
        self._buffer = update_buffer.UpdateBuffer(state.seeded(self.seed), validator, repeatable)
        self._is_seeded = seed is not None
        if not self._is_seeded:
            _UNSEEDED.add(self)

    def result(self) -> SampleResult:
        """The sample, whose items are `Draw`s. Reading it changes nothing."""
        return self._buffer.result()

    def copy(self) -> Self:
        """A sampler in the same state, that shares nothing mutable with this one."""
        twin = object.__new__(type(self))
        with self._buffer.lock:
            twin.__setstate__(self.__dict__ | {"_buffer": self._buffer.copy()})
        return twin

    __copy__ = copy

    def __setstate__(self, attributes: dict[str, object]) -> None:
        self.__dict__.update(upgraded_sampler(attributes) if "_feed" in attributes else attributes)
        if not self._is_seeded:
            self._diverge()
            _UNSEEDED.add(self)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[Self]:
        with self._buffer.all_or_nothing():
            yield self

    def _diverge(self) -> None:
        if self._buffer.is_empty():
            self._parameters = self._parameters | {"seed": update_buffer.fresh_entropy()}
            self._buffer.reseed(self.seed)
        else:
            self._buffer.diverge()

    @property
    def _memory(self) -> int:
        return memory_of(self._buffer)


_UNSEEDED: weakref.WeakSet[Sampler] = weakref.WeakSet()


def _after_fork() -> None:
    for sampler in list(_UNSEEDED):
        sampler._buffer.renew_lock()  # A thread that held the old one does not exist here.
        sampler._diverge()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


class KeySampler(Sampler):
    """A sampler of (key, delta) updates that may carry payloads."""

    def update(self, key: Key, delta: Delta = 1, payload: object = None) -> None:
        """Adds `delta` to the value of `key`. A bad key or delta raises UpdateError.

        `payload` is any object. A draw has the payload of the update that it was made from.
        """
        self._buffer.update(key, delta, payload)

    def update_many(
        self, keys: Column, deltas: "Column | None" = None, payloads: "Column | None" = None
    ) -> None:
        """Adds columns of updates: lists, or numpy or Arrow arrays. Deltas default to 1.

        If any row is bad, UpdateError names it and no row is added.
        """
        self._buffer.update_many(keys, deltas, payloads)

    def update_table(
        self,
        table: object,
        key: str | Sequence[str],
        delta: str | None = None,
        payload: str | None = None,
    ) -> None:
        """Adds a table's rows, as a sketch's `update_table` does. `payload` names a column too."""
        add_table(self, table, key, {"deltas": delta, "payloads": payload})
