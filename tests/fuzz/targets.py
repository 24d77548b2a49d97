"""What is fuzzed. Each target takes any bytes, says if they were taken, or raises at a fault."""

import contextlib
import datetime
import gzip
import io
import json
import lzma
import math
import struct
import tempfile
import zipfile
import zlib
from decimal import Decimal
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import fastavro
import numpy as np
import pyarrow as pa

import beam_lp
from beam_lp.core import envelope as stored
from beam_lp.core.errors import ParameterError
from beam_lp.core.protocols import packed_sizes
from beam_lp.files import conditions
from beam_lp.files.changelogs import debezium
from beam_lp.files.changelogs.feed import Feed, FeedOptions
from beam_lp.files.errors import InputError, naming
from beam_lp.files.formats import batch_files, compression, json_arrays, text, workbook_copies
from beam_lp.files.formats.detection import detect_source
from beam_lp.files.request import FileOptions, Request
from beam_lp.files.updates import Split, read_split
from beam_lp.reconciling import cells
from beam_lp.reconciling.values import Rules
from beam_lp.sketches.monitoring.norm_tracker import counters_of
from tests.helpers import changelogs, reference_tables
from tests.helpers.files import zipped
from tests.helpers.sketches import SKETCHES, filled

_MOST_PACKED = 4_000_000  # A larger sketch is only opened: its parameters do ask for that memory.


def stored_sketch(data):
    """`data` is tried as it is, and as a header, a line end and a body with a right checksum."""
    header, _, body = data.partition(b"\n")
    start = struct.pack("<4sHHQ", stored.MAGIC, 1, len(header) % 2**16, len(body)) + header + body
    for candidate in (data, start + struct.pack("<I", zlib.crc32(start))):
        try:
            sketch = beam_lp.from_bytes(candidate)
        except beam_lp.FormatError:
            continue
        if _is_small(sketch):
            _use(sketch)
        return True
    return False


def _is_small(sketch):
    # A DuplicateFinder's result takes time in proportion to n.
    is_quick = (getattr(sketch, "n", None) or 0) < 100_000
    counters = counters_of(sketch) if isinstance(sketch, beam_lp.NormTracker) else sketch
    return is_quick and packed_sizes(counters)[1] < _MOST_PACKED


def _use(sketch):
    sketch.result()
    again = sketch.to_bytes()
    assert beam_lp.from_bytes(again).to_bytes() == again
    with contextlib.suppress(beam_lp.UpdateError):
        sketch.update(0, 1)
    sketch.result()


_EXTREMES = [None, True, "", [], {}, -1, 0, 1, 2, 64, 768, 4096, 10**4, 10**6, 2**31, 2**64]
_EXTREMES += [10**400, 1e-300, 1e-12, 1e-6, 1e-4, 0.1, 0.5, 0.9, 1.0, 1.999999, 2.0, math.nan]


def mutated_sketch(data, random):
    """With one parameter at an extreme, or other counters: changes that a parser lets through."""
    header, _, body = data.partition(b"\n")
    if body and random.random() < 0.6:
        start, size = random.randrange(len(body)), random.choice([1, 1, 8, 64])
        new = random.choice([random.randbytes(size), b"\0" * size, b"\xff" * size, b"\x7f" * size])
        return header + b"\n" + (body[:start] + new + body[start + size :])[: len(body)]
    with contextlib.suppress(ValueError, LookupError, TypeError):
        fields = json.loads(header)
        fields["parameters"][random.choice(list(fields["parameters"]))] = random.choice(_EXTREMES)
        return json.dumps(fields).encode() + b"\n" + body * random.randrange(2)
    return data


def sketch_seeds():
    makes = [
        *SKETCHES.values(),
        lambda: beam_lp.DuplicateFinder(5),
        lambda: beam_lp.NormTracker(1, width=64),
        lambda: beam_lp.InsertionLpSampler(0.5, 3),
        lambda: beam_lp.InsertionLpSampler(0.5, 3, replace=True),
        lambda: beam_lp.InsertionLpSampler(1, 3, replace=True),
    ]
    for make in makes:
        keys = [1, 1, 3] if getattr(make(), "n", None) else [1, "é", ("a", b"b", 2**70)]
        for count in (0, 1, 3):
            yield _as_seed(filled(make(), [(key, 2) for key in keys[:count]]))
    table = beam_lp.TableSketch(
        ["a", "b"], {"a": "any", "b": ("list", "text")}, 1, max_key_bytes=40
    )
    table.update_rows(pa.table({"a": ["x", "1.5", "2026-01-31"], "b": [None, None, ["y"]]}))
    yield _as_seed(table)


def _as_seed(sketch):
    name, parameters, body = stored.unseal(sketch.to_bytes())
    return json.dumps({"sketch": name, "parameters": parameters}).encode() + b"\n" + body


# A text's first bytes choose among these, in turn.
_CHOICES = {
    "name": ["a.csv", "a.jsonl", "a", "a.tsv", "a.gz", "a.json"],
    "key": [("k",), None, ("1",), ("k", "a.b")],
    "delta": ["n", None, "2"],
    "time": [None, "t"],
    "decimals": [6, 0, 18],
    "options": [
        {},
        {"header": False},
        {"words": True},
        {"quotes": False},
        {"skip_lines": 1},
        {"decimal_mark": ","},
        {"delimiter": " "},
        {"encoding": "shift_jis"},
        {"encoding": "utf-16"},
        {"format": "jsonl"},
        {"delimiter": "spaces"},
    ],
    "group": [(), ("t",)],
    "where": [
        tuple(conditions.parse(test)) if test else () for test in ("", "n>1", "t<2026-02-01")
    ],
}


def text_file(data):
    """A file gives rows or an InputError, and the same rows however it is cut."""
    given = {
        name: choices[byte % len(choices)]
        for (name, choices), byte in zip(
            _CHOICES.items(), data.ljust(len(_CHOICES), b"\0"), strict=False
        )
    }
    name, content = given.pop("name"), data[len(_CHOICES) :]
    request = Request(**given | {"options": FileOptions(**given["options"])})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        path.write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
        whole = _rows(str(path), request)
        small = max(len(content) // 3, 8)
        sizes = dict.fromkeys(["_MIN_SPLIT_BYTES", "_MAX_SPLIT_BYTES", "_PEEK_BYTES"], small)
        with mock.patch.multiple(text, **sizes):
            assert _rows(str(path), request) == whole
    return whole is not None


def _rows(path, request):
    """The updates, and the number of bad rows. None if the file is refused."""
    rows, bad = [], 0
    with contextlib.suppress(InputError), naming(path):
        if (source := detect_source(path, request)) is None:
            return rows, bad
        cuts = {source.cut(offset) for offset in source.offsets()} - {None, 0}
        # A real split is longer than all that may stand above the first row.
        starts = [0, *sorted(cut for cut in cuts if source.places_before(cut) >= source.skipped)]
        for start, end in zip(starts, [*starts[1:], None], strict=True):
            for batch in read_split(Split(0, source, start, end), request, whole=True):
                bad += len([bad_row.message(source.unit) for bad_row in batch.bad_rows])
                rows += [] if batch.table is None else batch.table.to_pylist()
                if batch.table is not None and len(batch.table):
                    assert len(batch.whole_rows(np.arange(len(batch.table)))) in (
                        0,
                        len(batch.table),
                    )
        return rows, bad
    return None


def text_seeds():
    texts = [
        'k,n,t,a.b\r\n"x,""y""\ny",-1.50,2026-01-31,1\r\né,"1,234.5",2026-01-31 12:00,2\r\n',
        "sep=;\nTitle;\nk;n;t\nab;1.234,5;1\ncd;(7);2.5\nTotal;NA;3\n",
        "k\tn\nlonger than eight bytes\t1e3\n\n\u22121\t1 000\n",
        '{"k":"x","n":1.5,"t":1,"a":{"b":true}}\n{"k":[1],"n":"-2","a":null}\n{"k":"\\ud800"}\n',
        "some words\nand more\r",
        ' k    n  t\n"x  y" -£1.5 1\n\nz NULL 2 \n',
        '[{"k": "x]", "n": "5 €", "t": 1},\n {"k": "\\"", "n": 2, "a": {"b": [1]}}]',
    ]
    for content in texts:
        for choices in [(0, 0, 0), (1, 0, 0), (2, 1, 1), (1, 1, 1), (2, 3, 0, 1), (4, 2, 2)]:
            for encoding in ("utf-8", "utf-16"):
                yield bytes(choices).ljust(len(_CHOICES), b"\0") + content.encode(encoding)


def json_array(data):
    """An array that Python reads gives its elements as lines, however its bytes arrive."""

    def lines_in_chunks(size):
        with contextlib.suppress(InputError):
            chunks = (data[start : start + size] for start in range(0, len(data), size))
            return b"".join(json_arrays.as_lines(chunks)).splitlines()

    def parsed(content):
        return json.loads(content.decode(), parse_constant=str, parse_int=str, parse_float=str)

    lines = lines_in_chunks(len(data) + 1)
    assert lines_in_chunks(3) == lines
    try:
        elements = parsed(data)
    except (ValueError, RecursionError):
        return False
    if isinstance(elements, list) and data.count(b"[") + data.count(b"{") <= json_arrays.MAX_DEPTH:
        assert list(map(parsed, lines)) == elements
    return lines is not None


def array_seeds():
    yield from (b'[{"a": [1, {"b": "]\\\\"}]},\r\n\t"\\" ,", -1.5e3, null]', b" [ ] ")


def packed_file(data):
    """A zip or xz file is unpacked or refused. The XML of a sheet stays well formed."""
    with contextlib.suppress(InputError), naming("a"):
        if kind := compression.compression_of(data):
            assert all(
                len(chunk) <= 64 for chunk in compression.unpacked(io.BytesIO(data), kind, 64)
            )
            return True
        with tempfile.TemporaryDirectory() as folder:
            copy = workbook_copies.copy_into(folder, iter([zipped({"a.xml": data})]), "xlsx")
            with zipfile.ZipFile(copy.path) as archive:
                assert _is_xml(archive.read("a.xml")) or not _is_xml(data)
        return True
    return False


def _is_xml(data):
    with contextlib.suppress(ElementTree.ParseError, LookupError, ValueError):
        return ElementTree.fromstring(data) is not None
    return False


def packed_seeds():
    content = b"k,n\n" + b"a,1\n" * 30
    yield lzma.compress(content) + b"\0" * 4 + lzma.compress(b"b,2\n")
    yield zipped({"a.csv": content, "README": b""})
    yield zipped({"a.csv": content[:8]}, zipfile.ZIP_STORED)
    yield b'<row><c r="A1" t="e"><v>#REF!</v></c><c t="n"><f>1&lt;2</f><v/></c></row>'


def avro_file(data):
    """It gives rows or an InputError. If it is whole, the rows are the same however it is cut."""

    def rows(path, split_bytes):
        with (
            contextlib.suppress(InputError),
            naming(path),
            mock.patch.object(batch_files, "_MIN_SPLIT_BYTES", split_bytes),
        ):
            source = detect_source(path, request)
            starts = sorted({source.cut(offset) for offset in source.offsets()} - {None})
            return [
                (None if batch.table is None else batch.table.to_pylist(), len(batch.bad_rows))
                for start, end in zip(starts, [*starts[1:], None], strict=True)
                for batch in read_split(Split(0, source, start, end), request, whole=True)
            ]

    def joined(batches):
        return [row for table, _ in batches for row in table or ()], sum(n for _, n in batches)

    request = Request(options=FileOptions(format="avro"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a")
        path.write_bytes(data)
        whole, cut = rows(str(path), 1 << 20), rows(str(path), len(data) // 2 + 1)
    assert whole is None or cut is None or joined(whole) == joined(cut)
    return whole is not None


def avro_seeds():
    def record(name, **fields):
        fields = [{"name": field, "type": kind} for field, kind in fields.items()]
        return {"type": "record", "name": name, "fields": fields}

    day = {"type": "int", "logicalType": "date"}
    price = {"type": "bytes", "logicalType": "decimal", "precision": 5, "scale": 2}
    numbers = {"type": "map", "values": {"type": "array", "items": "long"}}
    for schema, value in [
        ("string", "é"),
        (record("R", k=["null", "string", day], n=price), {"k": 3, "n": b"\1"}),
        (record("R", a=record("S", m=numbers), b=["null", "S"]), {"a": {"m": {"x": [1]}}}),
    ]:
        for codec in ("null", "deflate", "xz"):
            out = io.BytesIO()
            fastavro.writer(out, schema, [value] * 4, codec, 8, sync_marker=bytes(range(16)))
            yield out.getvalue()


def where_flag(data):
    """Any text gives conditions, which can be shown, or a ParameterError."""
    with contextlib.suppress(ParameterError):
        return bool(
            [str(each) for each in conditions.parse(data.decode("utf-8", "surrogateescape"))]
        )
    return False


def where_seeds():
    yield from (b"year>=2020 and `a b` not in (1, 'x''y')", b"t<2026-01-31T12:00Z", b"a is null")


_VALUE_TYPES = ["number", "float32", "float64", "boolean", "timestamp", "time", "duration", "uuid"]
_VALUE_TYPES += [
    "any",
    "json",
    "loose json",
    ("list", "float64"),
    ("map", "text", ("list", "text")),
]
_VALUE_TYPES += [("struct", ("a", "number"), ("b", ("map", "date", "any")))]


def text_cell(data):
    """Any bytes have a value in every type. A number or an instant is the one that Python reads."""
    column = pa.array([b"1", data], pa.binary())[1:]
    found = {}
    for kind in _VALUE_TYPES:
        values = cells.values_of(column, kind, Rules(0))
        found[kind] = tuple(int(part[0]) for part in values[:3])
    if found["number"][0] in (reference_tables.DECIMAL, reference_tables.LONG):
        expected = reference_tables.value_of(Decimal(data.decode()), 0)
        assert found["number"] == tuple(part % 2**64 for part in expected)
    elif found["number"][0] == reference_tables.FLOAT:
        assert found["number"] == reference_tables.value_of(float(data), 0)
    if found["timestamp"][0] == reference_tables.INSTANT:
        with contextlib.suppress(ValueError):  # Python knows neither the year 0 nor " UTC".
            moment = datetime.datetime.fromisoformat(data.decode().strip())
            assert found["timestamp"][1] == reference_tables.value_of(moment, 0)[1] % 2**64
    return any(tag != reference_tables.TEXT for tag, _, _ in found.values())


def cell_seeds():
    yield from (b"-1.50e-7", b"123456789012345678901.5", b"2026-01-31T12:00:01.5+05:30", b"PT1.5S")
    yield from (b"-1 days +05:06:07", b"0a1b2c3d-0000-4000-8000-00000000abcd", b"[1. 2.5 nan]")
    yield from (b'{"a": 1, "b": {"2026-01-31": [null]}}', b"{k=[x, 'y\\'z'], l=NULL}")
    yield b"[('k', ['v'])]"


def change_messages(data):
    """Any lines are rows, or are refused. Text that is counted is what Python reads in it."""
    lines = data.split(b"\n")
    found = debezium.decoded(pa.array(lines, pa.large_binary()), debezium.Wanted())
    accepted = Feed(FeedOptions("debezium")).accepted(found)
    for batch, places, changes in accepted.rows:
        for name in [name for name, kind in changes.fields.items() if kind in (None, pa.string())]:
            signs, cells = batch.columns[-1].to_pylist(), changes.cells[name]
            for row, place in enumerate(places if len(cells) == len(batch) else ()):
                with contextlib.suppress(ValueError, RecursionError):  # In a part that is skipped.
                    message = json.loads(lines[place])
                    message = message if "op" in message else message["payload"]
                    cell = message["after" if signs[row] == "insert" else "before"][name]
                    assert not isinstance(cell, str | None) or cell == cells[row].as_py()
    return bool(accepted.rows) and not accepted.refused


def change_seeds():
    for has_schemas in (True, False):
        table = changelogs.LiveTable(0, has_schemas, rows=1)
        table.update()
        yield "\n".join(table.lines()).encode()


# By name: the target, its first inputs, and a mutation to mix with libFuzzer's own.
TARGETS = {
    "sketch": (stored_sketch, sketch_seeds, mutated_sketch),
    "text": (text_file, text_seeds, None),
    "array": (json_array, array_seeds, None),
    "packed": (packed_file, packed_seeds, None),
    "avro": (avro_file, avro_seeds, None),
    "cell": (text_cell, cell_seeds, None),
    "where": (where_flag, where_seeds, None),
    "change": (change_messages, change_seeds, None),
}
