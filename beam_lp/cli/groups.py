"""The results of a command with `--group-by`."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from beam_lp.core import key_output

_NUMBER = re.compile(r"-?\d{1,18}(\.\d{1,18})?", re.ASCII)


class Groups(dict[Any, Any]):
    """By group, in order: its result. A group is text, or a tuple for several columns."""

    @classmethod
    def of(cls, pairs: Iterable[tuple[Any, Any]]) -> "Groups":
        return cls(sorted(pairs, key=lambda pair: _order(pair[0])))

    def to_json(self, convert: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        groups = [
            {"group": key_output.to_json(group)} | convert(result) for group, result in self.items()
        ]
        return {"groups": groups}


def results_in(found: Any) -> list[Any]:
    """Those of all groups, or the only one."""
    return list(found.values()) if isinstance(found, Groups) else [found]


def _order(group: object) -> list[tuple[bool, float, str]]:
    """Numbers come first, by their values."""
    texts = map(key_output.to_text, group if isinstance(group, tuple) else [group])
    return [
        (False, float(text), text) if _NUMBER.fullmatch(text) else (True, 0, text) for text in texts
    ]
