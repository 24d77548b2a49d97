"""What is asked of the input files, and what the user has said about how they are written."""

import codecs
from dataclasses import asdict, dataclass
from typing import NamedTuple

import pyarrow as pa

from beam_lp.core.errors import ParameterError, show
from beam_lp.core.parameters import MAX_DECIMALS, choice, flag, whole
from beam_lp.files.conditions import Condition

FORMATS = ("csv", "tsv", "jsonl", "json", "excel", "parquet", "avro", "orc", "arrow", "lines")
CHANGELOGS = ("debezium", "delta")
CHANGE = "_change_type"  # A change feed's column that gives each row its sign.
COMMIT_COLUMNS = ("_commit_version", "_commit_timestamp")  # Delta Lake adds these as well.
SPACES = "spaces"  # In place of a delimiter: any run of them parts two columns.
FILE_ORDER = "\0"  # In place of a time column's name: rows are timed as they lie in the files.
# The version of the rules by which cells become keys. See docs/reference/format.md.
FIRST_RULES, RULES = 1, 2


@dataclass(frozen=True)
class FileOptions:
    """Each is named like its flag. Where it is None, each file decides."""

    format: str | None = None
    words: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    decimal_mark: str | None = None
    header: bool | None = None
    skip_lines: int | None = None
    quotes: bool = True
    header_rows: int | None = None
    clean_keys: bool = False
    partitions: bool = True
    index: bool | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.format is not None:
            choice("format", self.format, FORMATS)
        if self.words and self.format not in (None, "lines"):
            raise ValueError(f"words are read from plain lines, not from {self.format}")
        if self.decimal_mark is not None:
            choice("decimal_mark", self.decimal_mark, (".", ","))
        if self.skip_lines is not None:
            whole("skip_lines", self.skip_lines, 0, 10_000)
        if self.header_rows is not None:
            whole("header_rows", self.header_rows, 1, 10)
            if self.header is False:
                why = "header_rows does not apply to a file with no header"
                raise ParameterError(why, "header_rows")
        flag("clean_keys", self.clean_keys)
        flag("partitions", self.partitions)
        if self.index is not None:
            flag("index", self.index)
        if self.sheet is not None and not isinstance(self.sheet, str):
            object.__setattr__(self, "sheet", str(whole("sheet", self.sheet, 1, 10**6)))
        given = None if self.delimiter == SPACES else self.delimiter
        if given is not None and (len(given) != 1 or not given.isascii() or given in '"\r\n\0'):
            why = f"delimiter must be one ASCII character, or spaces, not {show(given)}"
            raise ParameterError(why, "delimiter")
        try:
            "".encode(self.encoding or "utf-8")
            codecs.getincrementaldecoder(self.encoding or "utf-8")
        except LookupError:
            why = f"encoding must be a name like utf-8 or cp1252, not {show(self.encoding)}"
            raise ParameterError(why, "encoding") from None

    def given(self) -> dict[str, object]:
        """Those that are not at their defaults."""
        defaults = asdict(FileOptions())
        return {name: value for name, value in asdict(self).items() if value != defaults[name]}


class Limits(NamedTuple):
    """Why a negative amount, or a fraction, is refused. None where it is allowed."""

    negatives: str | None = None
    fractions: str | None = None


class ConstantColumn(NamedTuple):
    """A column with one value for a whole file, as from a folder called `name=value`."""

    name: str
    value: pa.Scalar
    is_outer: bool = False  # Its folder holds all of the input, so it counts only if it is named.
    is_default: bool = False  # It only stands in for a column that some files of a table lack.


@dataclass(frozen=True)
class Request:
    """The columns to read. With no `key`, a row's key is all of it but the delta and the time."""

    key: tuple[str, ...] | None = None
    delta: str | None = None
    time: str | None = None
    decimals: int = 6
    limits: Limits = Limits()  # noqa: RUF009
    options: FileOptions = FileOptions()
    # For whole rows, the columns of the first file. Every other must have the same, in any order.
    row: tuple[str, ...] | None = None
    rules: int = RULES
    keeps_trailing: bool = True  # Whether a delimiter that ends every line of CSV makes a column.
    group: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    unflattened: frozenset[str] = frozenset()  # Structs and objects that are read as one column.
    # For whole rows of JSON, the fields that the first rows lack. If None, there may be none.
    later_fields: frozenset[tuple[str, ...]] | None = None
    changelog: str | None = None  # One of CHANGELOGS, if these files are a change feed.
    is_signed: bool = False  # Whether any side is one, so that all updates have a delta.

    def __post_init__(self) -> None:
        whole("decimals", self.decimals, 0, MAX_DECIMALS)

    @property
    def extras(self) -> list[str]:
        """The columns that follow the key's in a batch: the delta first, and the time last."""
        where = [each.column for each in self.where]
        names = (self.delta, *self.group, *where, self.changelog and CHANGE, self.time)
        return [name for name in names if name not in (None, FILE_ORDER)]

    @property
    def outside_row(self) -> list[str]:
        """Those of them that are no part of a whole row."""
        names = (self.delta, self.changelog and CHANGE, self.time)
        return [name for name in names if name not in (None, FILE_ORDER)]

    @property
    def group_places(self) -> range:
        """Among the extras."""
        first = int(self.delta is not None)
        return range(first, first + len(self.group))

    @property
    def where_places(self) -> range:
        """Among the extras."""
        return range(self.group_places.stop, self.group_places.stop + len(self.where))

    @property
    def change_place(self) -> int:
        """Among the extras."""
        return self.where_places.stop

    @property
    def named(self) -> list[str]:
        """All that a file's header must have."""
        return [*(self.key or self.row or ()), *self.extras]
