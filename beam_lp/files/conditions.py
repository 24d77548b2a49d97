"""Parsing `--where`: comparisons of a column with a value, joined by `and`. None is run.

A test is a column, then `=`, `!=`, `<`, `<=`, `>` or `>=`, and a value. Or it is a column and then
`in (A, B)`, `not in (A, B)`, `is null` or `is not null`. Put a name or a value in quotes if it has
a comma, a bracket, an operator or the word "and". The value decides how cells are compared:

- A number compares them as numbers in the file's notation, so `zip=7` matches 007.
- An ISO date or time compares them as instants. A date is its midnight, and no zone means UTC.
- `true` and `false` compare them as text in either case.
- Anything else, or a number in quotes, compares them as exact text. To order text by `<`, put it in
  quotes. A missing cell is empty text, so unlike in SQL it meets `!=`.

For a number, a date and `is null`, a cell is missing if it is null, blank, or one of `NA`, `N/A`,
`#N/A`, `NULL`, `null`, `None`, `NaN`, `nan`, `NaT` and `\\N`. It then meets no comparison, and is
counted in a note. Any other cell that is no number or date, where one is needed, makes a bad row.
Rows are left out before their keys and amounts are checked.
"""

import datetime
import re
from decimal import Decimal
from typing import NamedTuple, TypeAlias

from beam_lp.core.errors import ParameterError, show

# A number; a time, in seconds since 1970; a truth value; text; or what is missing.
Value: TypeAlias = Decimal | float | bool | str | None

_QUOTED = r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`"""
_TOKEN = re.compile(rf"""\s*({_QUOTED}|<=|>=|!=|<>|==|[=<>(),]|[^\s=<>!(),'"`][^\s=<>!(),]*)""")
_OPERATORS = {
    "=": "=",
    "==": "=",
    "!=": "!=",
    "<>": "!=",
    "<": "<",
    "<=": "<=",
    ">": ">",
    ">=": ">=",
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?", re.ASCII)
_FORM = "COLUMN then =, !=, <, <=, > or >= and a value, or COLUMN in (A, B), joined by and"


class Unquoted(str):
    """Text that was not in quotes, and so may have been meant as a column's name."""


class Condition(NamedTuple):
    """With "=" a cell must equal one of the values, and with "!=" none. Others have one value.

    The value None stands for a missing cell.
    """

    column: str
    operator: str
    values: tuple[Value, ...]

    def __str__(self) -> str:
        """The same for every way of writing it."""
        if self.values == (None,):
            return f"{self.column} is {'' if self.operator == '=' else 'not '}null"
        shown = sorted(map(_shown, self.values))
        if len(shown) == 1:
            return f"{self.column} {self.operator} {shown[0]}"
        return f"{self.column} {'in' if self.operator == '=' else 'not in'} ({', '.join(shown)})"


def _shown(value: Value) -> str:
    if isinstance(value, float):
        time = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=value)
        return time.isoformat().removesuffix("T00:00:00")
    return repr(value) if isinstance(value, str) else str(value).lower()


def parse(text: str) -> list[Condition]:
    """The conditions of one flag, all of which a row must meet."""
    try:
        clauses: list[list[str]] = [[]]
        for token in _tokens(text):
            if token.lower() == "and" or token in ("&", "&&"):
                clauses.append([])
            else:
                clauses[-1].append(token)
        return [_condition(clause) for clause in clauses]
    except ValueError as error:
        raise ParameterError(f"where {show(text)}: {error}", "where") from None


def _tokens(text: str) -> list[str]:
    tokens, position, end = [], 0, len(text.rstrip())
    while position < end:
        if not (found := _TOKEN.match(text, position)):
            raise ValueError(f"it cannot be read from {show(text[position:].strip())} on")
        tokens.append(found[1])
        position = found.end()
    return tokens


def _condition(tokens: list[str]) -> Condition:
    words = [token.lower() for token in tokens]
    if "or" in words[1:-1] and "in" not in words:
        raise ValueError("there is no or: write COLUMN in (A, B), or put text in quotes")
    for ending, operator in ((["is", "null"], "="), (["is", "not", "null"], "!=")):
        if words[-len(ending) :] == ending:
            return Condition(_text(tokens[: -len(ending)]), operator, (None,))
    for place, word in enumerate(words):
        if word in _OPERATORS:
            value, operator = _value(tokens[place + 1 :]), _OPERATORS[word]
            is_bare_text = isinstance(value, str | bool) and not _is_quoted(tokens[-1])
            if is_bare_text and operator not in ("=", "!="):
                raise ValueError(
                    f"{show(_text(tokens[place + 1 :]))} is neither a number like 1234.5 nor a "
                    "date like 2026-01-31: to compare text, put it in quotes"
                )
            if isinstance(value, str) and _NUMBER.fullmatch(value) and operator not in ("=", "!="):
                raise ValueError("as text, '9' would be more than '10': leave out the quotes")
            return Condition(_text(tokens[:place]), operator, (value,))
        if word == "in" and words[place + 1 : place + 2] == ["("] and words[-1] == ")":
            is_negated = place > 0 and words[place - 1] == "not"
            column = _text(tokens[: place - is_negated])
            return Condition(column, "!=" if is_negated else "=", _values(tokens[place + 2 : -1]))
    raise ValueError(f"it must be {_FORM}")


def _values(tokens: list[str]) -> tuple[Value, ...]:
    """If they are not all of one kind, all are text."""
    parts: list[list[str]] = [[]]
    for token in tokens:
        if token == ",":
            parts.append([])
        else:
            parts[-1].append(token)
    values = tuple(map(_value, parts))
    kinds = {str if isinstance(value, str) else type(value) for value in values}
    return values if len(kinds) == 1 else tuple(map(_text, parts))


def _value(tokens: list[str]) -> Value:
    text = _text(tokens)
    if _DATE.fullmatch(text):
        try:
            time = datetime.datetime.fromisoformat(text)
        except ValueError:
            if not _is_quoted(tokens[0]):
                raise ValueError(f"{show(text)} is no date or time") from None
        else:
            return (time if time.tzinfo else time.replace(tzinfo=datetime.UTC)).timestamp()
    if _is_quoted(tokens[0]):
        return text
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if text.lower() in ("null", "none", "nan", "nat", "na"):
        raise ValueError(
            f"write COLUMN is null or is not null, or for the text, put {text} in quotes"
        )
    return Decimal(text) if _NUMBER.fullmatch(text) else Unquoted(text)


def _is_quoted(token: str) -> bool:
    return token[0] in "'\"`"


def _text(tokens: list[str]) -> str:
    """A name or a value: one quoted token, or some plain words."""
    if len(tokens) == 1 and _is_quoted(tokens[0]):
        quote = tokens[0][0]
        return tokens[0][1:-1].replace(2 * quote, quote)
    if not tokens or any(token in (*_OPERATORS, *"(),") or _is_quoted(token) for token in tokens):
        raise ValueError(f"it must be {_FORM}; put a name or text with such signs in quotes")
    return " ".join(tokens)
