"""A table's address. It imports nothing heavy, since the command checks every word for one."""

import os
import re
from typing import NamedTuple
from urllib.parse import unquote

POSTGRES, SQLITE = "postgresql", "sqlite"
FORMS = {POSTGRES: "postgresql://USER@HOST/DATABASE#SCHEMA.TABLE", SQLITE: "sqlite:///FILE#TABLE"}

_START = re.compile(r"(postgres(?:ql)?|sqlite)(\+\w+)?://", re.IGNORECASE)
# A password may itself hold any of / ? # and @, if it was not escaped.
_PASSWORD = re.compile(
    r"(--[\w-]+=)?\s*postgres[\w+]*:/*([^/@\[]*:(?!\d*/[^@]*[?#]).*@|.*password\s*=)",
    re.IGNORECASE | re.DOTALL,
)


class Address(NamedTuple):
    """`database` is a URI for PostgreSQL, and a path for SQLite."""

    system: str
    database: str
    table: str


def is_address(text: str) -> bool:
    return bool(_START.match(text))


def refuse_password(text: str) -> None:
    """An address is shown in messages, in reports and to the runner."""
    if _PASSWORD.match(text) or _PASSWORD.match(unquote(text)):
        raise ValueError(
            "a database's address must not hold a password: set PGPASSWORD, or put it in "
            "~/.pgpass or in the file that PGPASSFILE names"
        )


def parse(text: str) -> Address:
    start = _START.match(text)
    assert start is not None
    system = SQLITE if start[1].lower() == SQLITE else POSTGRES
    place, _, table = text[start.end() :].partition("#")
    if not table or (system == SQLITE and not place.startswith("/")):
        raise ValueError(f"a table's address is {FORMS[system]}")
    if system == POSTGRES:
        return Address(system, f"{POSTGRES}://{place}", unquote(table))
    return Address(system, _file_at(unquote(place)), unquote(table))


def _file_at(place: str) -> str:
    """Three slashes come before a relative path, but are often written for an absolute one."""
    for path in (place[1:], place):
        if os.path.isfile(path):
            return os.path.abspath(path)
    raise ValueError("there is no such file")
