"""Connections through ADBC, whose errors become InputErrors."""

import importlib
import re
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa

from beam_lp.files.errors import InputError

# What the driver puts around the server's own words.
_AROUND = re.compile(
    r"^[A-Z_]+: |\[(libpq|SQLite)\] |Failed to (connect|prepare query|execute query): "
    r"|Execution error \[\w+\]: |(ERROR|FATAL): +|\s*(LINE \d|Query was|\. SQLSTATE|query: ).*",
    re.DOTALL,
)


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class Connection:
    def __init__(self, connection: Any, error: type[Exception]) -> None:
        self._connection, self._errors = connection, (error, OSError, pa.ArrowException)

    def run(self, *statements: str) -> None:
        with self._cursor("") as cursor:
            for statement in statements:
                cursor.executescript(statement)

    def rows(self, query: str, *values: object) -> list[tuple[Any, ...]]:
        """For a small answer."""
        with self._cursor("") as cursor:
            cursor.execute(query, values or None)
            return list(cursor.fetchall())

    def batches(
        self, query: str, values: Sequence[object], options: Mapping[str, str]
    ) -> Generator[pa.RecordBatch, None, None]:
        with self._cursor("it could not be read to its end: ") as cursor:
            cursor.adbc_statement.set_options(**options)
            cursor.execute(query, values or None)
            yield from cursor.fetch_record_batch()

    @contextmanager
    def _cursor(self, doing: str) -> Iterator[Any]:
        try:
            cursor = self._connection.cursor()
            try:
                yield cursor
            finally:
                with suppress(*self._errors):
                    cursor.close()
        except self._errors as error:
            raise InputError(doing + _reason(error)) from None


@contextmanager
def connected(system: str, uri: str) -> Iterator[Connection]:
    """Statements begin their own transactions, and nothing is ever committed."""
    try:
        driver = importlib.import_module(f"adbc_driver_{system}.dbapi")
    except ImportError:
        raise InputError(
            f"it needs the package adbc-driver-{system}: run pip install adbc-driver-{system}, "
            f"or install beam-lp with its extra, beam-lp[{system}]"
        ) from None
    try:
        connection = driver.connect(uri, autocommit=True)
    except driver.Error as error:
        reason = _reason(error)
        advice = ". It is taken from PGPASSWORD, or a password file" * ("password" in reason)
        raise InputError(f"cannot connect: {reason}{advice}") from None
    try:
        yield Connection(connection, driver.Error)
    finally:
        with suppress(driver.Error, RuntimeError):
            connection.close()


def _reason(error: BaseException) -> str:
    return " ".join(_AROUND.sub("", str(error)).split())
