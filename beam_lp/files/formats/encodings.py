"""Which encoding a text file has, from its first bytes."""

import codecs
import functools
import re

from beam_lp.core.errors import show
from beam_lp.files.errors import InputError

# UTF-32's byte-order mark starts like UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# What the letters of other code pages look like when they are read as Western ones: a run of
# accents, a byte with no meaning, or a sign within a word.
_SIGNS = r"[\xa1-\xa9\xac\xaf\xb1\xb6\xb8\xb9\xb3\xbc-\xbf\xd7\xf7]"
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f\xa0\u2013\u2014\u2026]{4}|\ufffd"
    rf"|[^\W\d_]{_SIGNS}[^\W\d_]|[\xa3\xb3\xaf\xbc\xbe][a-z]{{2}}"
)


def encoding_of(head: bytes, given: str | None) -> tuple[str, tuple[str, ...]]:
    """The encoding, and a note if it is a guess. A byte-order mark is then read as U+FEFF."""
    for bom, name in _BYTE_ORDER_MARKS.items():
        if head.startswith(bom):
            return name, ()
    if given:
        name = codecs.lookup(given).name.removesuffix("-sig")
        # The option may be meant for another of the files.
        if name != "utf-8" and is_bytewise(name) and not head.isascii() and not _strays(head)[0]:
            return "utf-8", ("it is UTF-8, so --encoding does not apply to it",)
        return name, ()
    first = head[:4096]
    even, odd = first[::2].count(0), first[1::2].count(0)
    if max(even, odd) > max(len(first) // 8, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le", ()
    if b"\0" in re.split(b"[\r\n]", first)[0]:
        raise InputError("it is neither text nor a known format; if it is text, give --encoding")
    if head.isascii():
        return "utf-8", ()
    stray, proper = _strays(head)
    # UTF-8 with a damaged row is still UTF-8: other encodings seldom pass for it by chance.
    if stray <= proper:
        return "utf-8", ()
    western = head.decode("cp1252", "replace")
    if odd_one := _NOT_WESTERN.search(western):
        line = len(re.findall("\r\n?|\n", western[: odd_one.start()])) + 1
        raise InputError(
            f"line {line:,}: {show(head[odd_one.start() : odd_one.end()])} is not UTF-8, and does "
            "not look Western: give the code page, like --encoding=cp1250 or --encoding=cp1251"
        )
    return "cp1252", ("it is not UTF-8: assuming Windows-1252; if not, give --encoding",)


def _strays(head: bytes) -> tuple[int, int]:
    """Read as UTF-8: the bytes that make no character, and the characters beyond ASCII."""
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head)
    stray = len(re.findall("[\udc80-\udcff]", text))
    return stray, len(re.findall("[^\0-\x7f]", text)) - stray


@functools.cache
def is_bytewise(encoding: str) -> bool:
    """Whether each ASCII byte is that character wherever it stands, so that a file can be cut."""
    if encoding == "utf-8":
        return True
    decoder = codecs.getincrementaldecoder(encoding)
    letters = [decoder("replace").decode(bytes([byte])) for byte in range(256)]
    return all(letters) and letters[:128] == list(map(chr, range(128)))
