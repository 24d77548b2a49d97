"""Opening what release 1.0.0 pickled: samplers, sketches, results and streaming state.

A pickle names a class by its module, and holds its attributes by name. So each module that has
moved since is made again on demand, from the tables here. Never remove an entry.
"""

import functools
import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Old modules of which only public classes were pickled. Those are found by their public names.
_PUBLIC_ONLY = """
    insertion insertion.g_sampler insertion.lp_sampler sketches.diff sketches.distinct
    sketches.duplicates sketches.entropy sketches.fast_moment sketches.heavy_hitters
    sketches.perfect_sampler sketches.results sketches.tracker transforms.elements
"""
# Where the private classes and functions of the other old modules are now.
_MOVED = {
    "insertion.distinct": "insertion_only.methods.distinct",
    "insertion.feed": "insertion_only.update_buffer",
    "insertion.frequent": "insertion_only.methods.misra_gries",
    "insertion.loading": "serialization",
    "insertion.partitions": "insertion_only.sharding.partitions",
    "insertion.powers": "insertion_only.methods.powers",
    "insertion.race": "insertion_only.methods.bottom_k",
    "insertion.random_order": "insertion_only.methods.collisions",
    "insertion.recency": "insertion_only.sharding.last_updates",
    "insertion.reservoirs": "insertion_only.methods.reservoirs",
    "insertion.row_sampler": "insertion_only.methods.row_reservoirs",
    "insertion.rows": "insertion_only.methods.rows",
    "insertion.rules": "insertion_only.validators",
    "insertion.sampler": "insertion_only.sampler",
    "insertion.throws": "insertion_only.methods.arrivals",
    "insertion.turnstile": "insertion_only.sharding.strict_turnstile",
    "insertion.whole_window": "insertion_only.methods.whole_window",
    "insertion.window_race": "insertion_only.methods.window_bottom_k",
    "sketches.changes": "sketches.monitoring.changes",
    "sketches.errors": "core.errors",
    "sketches.readings": "sketches.monitoring.readings",
    "sketches.table": "tables.counters",
    "transforms.in_order": "transforms.steps.in_order",
}
_RENAMED = {
    "Band": "StartBounds",
    "Course": "TrackerState",
    "Cut": "WindowSplit",
    "Feed": "UpdateBuffer",
    "Frequent": "MisraGries",
    "Latest": "LastUpdates",
    "MatrixRule": "MatrixValidator",
    "Outbox": "Partitioner",
    "Parcel": "PartitionUpdates",
    "Race": "BottomK",
    "Rule": "Validator",
    "Sieve": "KeyFilter",
    "Sliding": "WindowBottomK",
    "TimedRule": "TimedValidator",
    "WindowFrequent": "WindowMisraGries",
    "WindowRace": "SuffixBottomK",
    "_Collisions": "Collisions",
    "_Marks": "_Position",
    "_RowReservoirs": "RowReservoirs",
    "_State": "_Snapshot",
    "_Step": "_Checkpoint",
}

Attributes = dict[str, Any]
Upgrade = Callable[[Attributes], Attributes]


def _renaming(**names: str) -> Upgrade:
    return lambda old: {names.get(name, name): value for name, value in old.items()}


def upgraded_sampler(old: Attributes) -> Attributes:
    """A sampler calls this itself, since its pickle may name a user's subclass."""
    added: Attributes = {"_is_seeded": True}  # That was not recorded, so it keeps its seed.
    if "block" in old["_parameters"]:  # A RandomOrderSampler, which could not be given a length.
        old["_parameters"].setdefault("length", None)
        added["_updates"] = 0
    return added | _renaming(_feed="_buffer")(old)


def _update_buffer(old: Attributes) -> Attributes:
    """It had no salts, so the salt at its position is 0."""
    _, _, waiting_rows, batches = old["_state"]
    position = batches, waiting_rows + len(old["_singles"])
    added = {"_entropy": 0, "_rounding": None, "_pinned": (position, 0)}
    renamed = _renaming(
        _rule="_validator",
        _state="_snapshot",
        _lock="lock",
        screen="row_filter",
        _pinned="_pinned_salt",
    )
    return renamed(added | old)


def _rows(data: bytes, offsets: object, types: object, columns: Attributes) -> object:
    """Stands for the function by which `Rows` were unpickled."""
    rows = importlib.import_module("beam_lp.insertion_only.methods.rows")
    renamed = _renaming(level="uniform", name="id", found="size")
    return rows._unpickle(data, offsets, types, renamed(columns))


def _validator(old: Attributes) -> Attributes:
    """It held only the advice that follows each refusal."""
    from beam_lp.insertion_only import validators

    new = dict(old)
    negatives, fractions, weights = map(new.pop, ("negatives", "fractions", "weights"))
    return new | {
        "if_negative": validators.no_negatives(negatives) if negatives else None,
        "if_fraction": validators.no_fractions(fractions) if fractions else None,
        "if_not_one": validators.ONLY_ONES if weights else None,
        "if_not_key": None,
        "if_outside": validators.insertion_only(old["universe"]).if_outside,
    }


# By a class's old name, what makes today's attributes from those that were pickled.
_UPGRADES: dict[str, Upgrade] = {
    "Cut": _renaming(edge="boundary", band="start_bounds"),
    "Feed": _update_buffer,
    "Groups": _renaming(places="row_groups", lasts="last_rows"),
    "MatrixRule": _validator,
    "Outbox": _renaming(to="target"),
    "Powers": _renaming(race="bottom_k"),
    "Race": _renaming(thrower="process", darts="arrivals"),
    "Reservoirs": _renaming(
        race="bottom_k", thrifty="adaptive", largest="misra_gries", few="key_sums", top="max_value"
    ),
    "Rule": _validator,
    "Sieve": _renaming(latest_clocks="max_ranks"),
    "Sliding": lambda old: vars(old.pop("race")) | old,  # What it wrapped is now its base class.
    "TimedRule": _validator,
    "WindowFrequent": _renaming(steps="checkpoints"),
    "WindowRace": _renaming(thrower="process", darts="arrivals"),
    "_Collisions": _renaming(races="bottom_ks", open="partial_block"),
    "_RowReservoirs": _renaming(race="bottom_k"),
}


def _upgrading(cls: type, upgrade: Upgrade) -> type:
    """A subclass whose instances become instances of `cls` as they are unpickled."""

    def set_state(self: object, old: Attributes) -> None:
        object.__setattr__(self, "__class__", cls)
        getattr(self, "__setstate__", vars(self).update)(upgrade(old))

    return type(cls.__name__, (cls,), {"__setstate__": set_state})


@functools.cache
def _look_up(old_module: str, name: str) -> object:
    if (old_module, name) == ("insertion.rows", "_unpickle"):
        return _rows
    home = importlib.import_module("beam_lp")
    if name not in home.__all__:
        if old_module not in _MOVED:
            raise AttributeError(f"module 'beam_lp.{old_module}' has no attribute {name!r}")
        home = importlib.import_module(f"beam_lp.{_MOVED[old_module]}")
    found = getattr(home, _RENAMED.get(name, name))
    return _upgrading(found, _UPGRADES[name]) if name in _UPGRADES else found


class _OldModules:
    """An import hook, which is asked only for modules that no file gives."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, old_module = name.partition(".")
        if package == "beam_lp" and old_module in (*_MOVED, *_PUBLIC_ONLY.split()):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = functools.partial(_look_up, module.__name__.partition(".")[2])


@functools.cache
def install() -> None:
    """Makes the old modules importable."""
    sys.meta_path.append(_OldModules())
