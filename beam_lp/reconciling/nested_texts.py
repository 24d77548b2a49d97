"""Lists, maps and structs as other tools write them into a cell of text.

That is JSON, or brackets and commas as Python, numpy, DuckDB and PostgreSQL print them.
"""

import ast
import json
import re
import warnings
from decimal import Context, Decimal
from typing import Any

from beam_lp.reconciling import value_types
from beam_lp.reconciling.value_types import ValueType


class Members(list[tuple[Any, Any]]):
    """An object's (name, value) pairs. A scalar is text, and a null is None."""


_AS_TEXT = json.JSONDecoder(
    object_pairs_hook=Members, parse_int=str, parse_float=str, parse_constant=str
)
_AS_TYPED = json.JSONDecoder(object_pairs_hook=Members, parse_int=Decimal, parse_float=Decimal)
_CLOSERS = {"[": "]", "{": "}", "(": ")"}
_SPACES = re.compile(r"\s*")
_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""", re.DOTALL)
_BARE_ITEM, _BARE_WORD = re.compile(r"[^,\]})]+"), re.compile(r"[^,\]})\s]+")
_BARE_NAME = re.compile(r"[^=:,}]+")
_NULLS = ("NULL", "None", "null")
_SPACED = (*value_types.NUMBERS, value_types.BOOLEAN)  # numpy parts such items with spaces.


def parse(text: str, kind: ValueType) -> tuple[Any, bool]:
    """The lists and `Members` in a text, and whether it is JSON. If it is neither, the text."""
    try:
        found = _AS_TEXT.decode(text)
        return (found, True) if isinstance(found, list) else (text, True)
    except (ValueError, RecursionError):
        pass
    try:
        parser = _Parser(text.strip())
        found = parser.value(kind)
        return (found, False) if parser.is_done and isinstance(found, list) else (text, True)
    except ValueError:
        return text, True


class _Parser:
    """The type tells where an item ends, so it never goes deeper than the type does."""

    def __init__(self, text: str) -> None:
        self._text, self._place = text, 0

    @property
    def is_done(self) -> bool:
        return self._place == len(self._text)

    def _next(self) -> str:
        self._take(_SPACES)
        return self._text[self._place : self._place + 1]

    def _take(self, pattern: re.Pattern[str]) -> str:
        if not (found := pattern.match(self._text, self._place)):
            raise ValueError
        self._place = found.end()
        return found[0]

    def value(self, kind: ValueType, bare: re.Pattern[str] = _BARE_ITEM) -> Any:
        letter = self._next()
        if letter in _CLOSERS and isinstance(kind, tuple):
            self._place += 1
            is_object = letter == "{" and kind[0] != value_types.LIST
            found = Members() if is_object else []
            while self._next() != _CLOSERS[letter]:
                found.append(self._member(kind) if is_object else self._item(kind, len(found)))
                self._place += self._next() == ","
            self._place += 1
            return found
        if letter in ("'", '"'):
            return _unquoted(self._take(_QUOTED))
        word = self._take(_BARE_WORD if kind in _SPACED else bare).rstrip()
        return None if word in _NULLS else word

    def _item(self, kind: tuple[Any, ...], place: int) -> Any:
        """Python prints a map as a list of pairs."""
        if kind[0] == value_types.MAP:
            return self.value(("pair", *kind[1:]))
        if kind[0] == value_types.STRUCT:
            raise ValueError
        return self.value(kind[min(1 + place, len(kind) - 1)])

    def _member(self, kind: tuple[Any, ...]) -> tuple[Any, Any]:
        name = self.value(value_types.TEXT, _BARE_NAME)
        if self._next() not in ("=", ":"):
            raise ValueError
        self._place += 1
        is_struct = kind[0] == value_types.STRUCT
        return name, self.value(dict(kind[1:]).get(name, "text") if is_struct else kind[-1])


def _unquoted(text: str) -> str:
    if "\\" not in text:
        return text[1:-1]
    try:
        with warnings.catch_warnings(action="ignore"):
            return str(ast.literal_eval(text))
    except (SyntaxError, ValueError):
        return re.sub(r"\\(.)", r"\1", text[1:-1], flags=re.DOTALL)


def dumped(value: Any, is_loose: bool = True) -> str:
    """JSON with sorted names, no spaces, and one spelling for each number."""
    if isinstance(value, Members):
        members = [member for member in value if not (is_loose and member[1] is None)]
        members.sort(key=lambda member: str(member[0]))
        pairs = [f"{dumped(name)}:{dumped(inner, is_loose)}" for name, inner in members]
        return "{" + ",".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ",".join([dumped(item, is_loose) for item in value]) + "]"
    if isinstance(value, Decimal):
        context = Context(len(value.as_tuple().digits), Emin=-(10**17), Emax=10**17)
        return str(value.normalize(context)) if value else "0"
    if is_loose and isinstance(value, bool):
        value = json.dumps(value)
    return json.dumps(value, ensure_ascii=False)


def canonical_json(cell: bytes, is_loose: bool) -> bytes:
    """One spelling for equal documents. Text that is no JSON stays as it is.

    The loose form is that in which a cell of JSON Lines comes: a scalar is bare text.
    """
    try:
        value = (_AS_TEXT if is_loose else _AS_TYPED).decode(cell.decode())
        is_bare = is_loose and isinstance(value, str | bool | None)
        if is_bare and not isinstance(value, str):
            value = "" if value is None else json.dumps(value)
        return (value if is_bare else dumped(value, is_loose)).encode("utf-8", "surrogatepass")
    except (ValueError, RecursionError, ArithmeticError):
        return cell
