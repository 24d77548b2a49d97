"""From a table's address to what makes its `Source`."""

import functools
from collections.abc import Callable
from contextlib import ExitStack

from beam_lp.files.databases import addresses, postgres, sqlite
from beam_lp.files.databases.source import Table, database_source
from beam_lp.files.formats.typed_files import TypedSource
from beam_lp.files.request import Request


def opened(text: str, kept_open: ExitStack) -> tuple[str, Callable[[Request], TypedSource]]:
    """The path that no output may have, and a function from a request to the source."""
    address = addresses.parse(text)
    table: Table
    if address.system == addresses.SQLITE:
        path, table = address.database, sqlite.open_table(address)
    else:
        path, table = text, postgres.open_table(address, kept_open)
    return path, functools.partial(database_source, path, table)
