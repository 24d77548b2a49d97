"""What `to_json` gives, as text for people."""

import datetime
import decimal
import math
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from beam_lp.core.deltas import LongAmount
from beam_lp.core.errors import printable
from beam_lp.reports.as_json import ItemJson

DIFF_FIGURES = {"differing": "keys that differ", "l1": "L1 distance", "l2": "L2 distance"}

_WIDEST_KEY = 60  # A longer key pushes its own row to the right, without widening the column.
_MOVES_SHOWN = 3
_FAILED = "The sketch failed."
_CLAIMS = {"ok": "No key has so large a share", "empty": "No key has a net value other than zero"}


def has_failed(result: dict[str, Any]) -> bool:
    return result.get("status") == "failed" or result.get("confidence") == 0


def to_text(result: dict[str, Any], group: Sequence[str] = ()) -> str:
    """An estimate, a list of keys, or one for each group of those columns. A failure has none."""
    if "groups" in result:
        return _groups_to_text(result, group)
    if "status" not in result:
        if not result["confidence"]:
            return ""
        return _figure_to_text(result, result)
    items = result["items"]
    table = to_table(items) if items else nothing_listed(result["status"], result)
    return "\n\n".join(filter(None, [table, remark_on(result)]))


def _figure_to_text(figure: dict[str, Any], result: dict[str, Any], end: str = "") -> str:
    """An estimate in a result. If it is exact, what was left out follows it."""
    text = estimate_to_text(figure, scope_of(result, "read")) + end
    if figure["lower"] == figure["upper"] and "left_out" in result:
        return f"{text}\n{limits_of(result)}"
    return text


def remark_on(result: dict[str, Any]) -> str:
    """The sentence under a list of keys: a sample's total, or the bound on the other keys."""
    if "total" in result:
        total, p = result["total"], result["total"]["p"]
        what = "The sum of |value|" if p == 1 else f"The sum of |value|^{p:g}"
        what = f"{what} over all keys" if p else "The number of keys that are not zero"
        return f"{what} is {_figure_to_text(total, result, '.')}"
    if not result.get("bound"):
        return ""
    bound = Decimal(repr(result["bound"]))
    if not result["items"] or any(item["error"] for item in result["items"]):
        bound = decimal.Context(prec=3, rounding=decimal.ROUND_CEILING).plus(bound)
    if not result["items"]:
        return verdict(f"No key stands out, and none has a |value| over {bound:,f}", result)
    if result["complete"]:
        return verdict(f"No other key has a |value| over {bound:,f}", result)
    return f"The list may lack a key: one that is not listed may have a |value| up to {bound:,f}."


def group_of(result: dict[str, Any]) -> str:
    return key_to_text(result["group"])


def _group_heading(result: dict[str, Any], columns: Sequence[str]) -> str:
    return f"{printable(' | '.join(columns))}: {group_of(result)}"


def _groups_to_text(result: dict[str, Any], columns: Sequence[str]) -> str:
    groups = result["groups"]
    if not groups:
        return verdict("There is no row, and so no group", result)
    if "status" in groups[0]:
        texts = [f"{_group_heading(each, columns)}\n{to_text(each) or _FAILED}" for each in groups]
        return "\n\n".join(texts)
    names = [printable(" | ".join(columns)), *map(group_of, groups)]
    width = max([size for size in map(width_of, names) if size <= _WIDEST_KEY], default=0)
    figures = [
        _FAILED if has_failed(each) else estimate_to_text(each, scope_of(each, "read"))
        for each in groups
    ]
    pairs = zip(names, ["norm", *figures], strict=True)
    lines = [f"{name}{' ' * (width - width_of(name))}  {figure}" for name, figure in pairs]
    limits = [limits_of(each) for each in groups if "left_out" in each]
    return "\n".join(lines + limits[:1])


def differing_groups(result: dict[str, Any]) -> list[dict[str, Any]]:
    return [each for each in result["groups"] if each["changes"] or not each["complete"]]


def diffs_to_text(result: dict[str, Any], key: Sequence[str], columns: Sequence[str]) -> str:
    """The groups that differ, and how many do."""
    differing, count = differing_groups(result), len(result["groups"])
    if not differing:
        return verdict(f"Nothing differs in {count:,} groups", result, "in what was compared")
    texts = [f"{_group_heading(each, columns)}\n{diff_to_text(each, key)}" for each in differing]
    last = f"Groups that differ: {len(differing):,} of {count:,}."
    return "\n\n".join([*texts, f"{last}\n{limits_of(result)}" if "left_out" in result else last])


def verdict(claim: str, result: dict[str, Any], scope: str = "in what was read") -> str:
    """A claim as a sentence, which also says what was left out, if anything was."""
    if "left_out" not in result:
        return f"{claim}."
    return printable(f"{claim} {scope}: {'; '.join(result['left_out'])}.")


def nothing_listed(status: str, result: dict[str, Any]) -> str:
    return verdict(_CLAIMS[status], result) if status in _CLAIMS else ""


def _exact(value: float) -> tuple[str, str]:
    """The digits, and the claim made for them. An amount keeps every digit, and a root 13."""
    if isinstance(value, int | LongAmount) or float(f"{value:.15g}") == value < 1e13:
        return f"{Decimal(repr(value)):,f}".removesuffix(".0"), "exact"
    return f"{Decimal(f'{value:.13g}'):,f}", "exact" if value < 1e9 else "exact to 13 digits"


def estimate_parts(estimate: dict[str, Any], scope: str = "") -> tuple[str, str]:
    """The value, and how sure it is. `scope` limits a claim that it is exact."""
    value, lower, upper = estimate["value"], estimate["lower"], estimate["upper"]
    if lower == upper:
        digits, claim = _exact(value)
        return digits, f"{claim} {scope}".strip()
    spread = (2 * value if upper is None else upper) - lower
    # At small p a norm may have a hundred digits, of which only the first few mean anything.
    form = f",.{max(0, 2 - math.floor(math.log10(spread)))}f"
    if lower + spread >= 1e15:
        form = f".{2 + math.ceil(math.log10((lower + spread) / spread))}e"
    form = "," if isinstance(value, int) else form
    ends = f"from {lower:{form}} " + ("up" if upper is None else f"to {upper:{form}}")
    return f"{value:{form}}", f"{ends}, with {100 * estimate['confidence']:.12g}% confidence"


def estimate_to_text(estimate: dict[str, Any], scope: str = "") -> str:
    return "{} ({})".format(*estimate_parts(estimate, scope))


def scope_of(result: dict[str, Any], verb: str = "compared") -> str:
    return f"for what was {verb}" if "left_out" in result else ""


def limits_of(result: dict[str, Any]) -> str:
    """What was left out, as a sentence under some figures."""
    return printable(f"Not everything took part: {'; '.join(result['left_out'])}.")


def diff_to_text(result: dict[str, Any], key: Sequence[str] = (), of_one: bool = False) -> str:
    """With `of_one`, it is worded for a single sketch, which need not be a difference."""
    if result["complete"] and not result["changes"]:
        if of_one:
            return nothing_listed("empty", result)
        return verdict("Nothing differs", result, "in what was compared")
    scope = scope_of(result, "read" if of_one else "compared")
    heads = ("keys not zero", "L1 norm", "L2 norm") if of_one else DIFF_FIGURES.values()
    lines = [
        f"{head:<16}  {estimate_to_text(result[name], scope)}"
        for head, name in zip(heads, DIFF_FIGURES, strict=True)
    ]
    if "left_out" in result:
        lines.append(limits_of(result))
    key = [name or "(no name)" for name in key]
    head = "value" if of_one else "change"
    for title, items in diff_lists(result, head):
        table = to_table(items, printable(" | ".join(key)) or "key", head) if items else ""
        lines += ["", f"{title}:" if items else f"{title}: none stands out.", table]
    return "\n".join(lines).replace("\n\n\n", "\n\n").rstrip("\n")


def diff_lists(result: dict[str, Any], head: str = "change") -> list[tuple[str, list[ItemJson]]]:
    """Titles, each with its items."""
    if result["complete"]:
        return [(f"Every {head}", result["changes"])]
    lists = [(f"The largest {head}s", result["largest"])]
    if sample := [item | {"probability": None} for item in result["sample"]]:
        lists.append(("A uniform sample", largest_first(sample)))
    return lists


def largest_first(items: Iterable[ItemJson]) -> list[ItemJson]:
    return sorted(items, key=lambda item: -abs(item["value"]))


def cells_of(
    items: list[ItemJson], key: str = "key", value: str = "value"
) -> list[tuple[str, ...]]:
    """A table's heads and rows. Changes have signs, and errors only if there are any."""
    is_change = value == "change"
    columns = [[key, *map(key_of, items)], [value]]
    for item in items:
        sign = _plus(item) if is_change else ""
        columns[1].append(sign + _value_to_text(item["value"], item["error"]))
    if not is_change or any(item["error"] != 0 for item in items):
        columns.append(["error", *[_error_to_text(item["error"]) for item in items]])
    if items[0].get("probability") is not None:
        columns.append(["probability", *[f"{item['probability']:.3g}" for item in items]])
    return list(zip(*columns, strict=True))


def _error_to_text(error: float | None) -> str:
    return "unknown" if error is None else f"{error:,.0f}" if error >= 100 else f"{error:.2g}"


def to_table(items: list[ItemJson], key: str = "key", value: str = "value") -> str:
    """The items, lined up."""
    rows = cells_of(items, key, value)
    widths = [max(map(width_of, column)) for column in zip(*rows, strict=True)]
    first = max([width for row in rows if (width := width_of(row[0])) <= _WIDEST_KEY], default=0)
    return "\n".join(
        "  ".join([name + " " * (first - width_of(name)), *map(str.rjust, numbers, widths[1:])])
        for name, *numbers in rows
    )


def key_of(item: ItemJson) -> str:
    key = item["key"]
    return f"(too long: {item['fingerprint']})" if key is None else key_to_text(key)


def key_to_text(key: object) -> str:
    if isinstance(key, list):
        return " | ".join(map(key_to_text, key))
    if isinstance(key, dict):
        return f"0x{key['hex']}"
    text = printable(str(key))
    if not unicodedata.is_normalized("NFC", text):  # It would look like the composed form.
        text = "".join(map(_escaped_if_combining, text))
    return f'"{text}"' if not text or text != " ".join(text.split()) else text


def _escaped_if_combining(letter: str) -> str:
    combines = unicodedata.combining(letter) or "\u1100" <= letter <= "\u11ff"  # Hangul jamo.
    if combines or not unicodedata.is_normalized("NFC", letter):
        return ascii(letter)[1:-1]
    return letter


def _value_to_text(value: float, error: float | None) -> str:
    if not error:
        return f"{Decimal(repr(value)):,f}"
    places = max(0, 1 - math.floor(math.log10(error)))  # Digits far below the error say nothing.
    places = min(places, max(0, -int(Decimal(repr(value)).as_tuple().exponent)))
    return f"{value:,.{places}f}"


def width_of(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF")
        for letter in text
    )


def record_to_text(record: dict[str, Any]) -> str:
    """The monitor's line for a reading or a change."""
    if record["kind"] == "reading":
        parts = [f"norm {short(record['value'])} of {record['updates']:,} updates"]
        if record["dropped"]:
            parts.append(f"{record['dropped']:,} dropped as late")
        if record["alert"]:
            parts.append("ALERT")
    else:
        since = "" if record["has_previous"] else " from nothing"
        if record.get("is_silent"):
            since = " to nothing"
        parts = [f"change {short(record['distance']['value'])}{since}", *moves_of(record)]
    return "  ".join([clock_time(record["end"]), *parts])


def moves_of(change: dict[str, Any]) -> list[str]:
    items = change["heavy"]["items"][:_MOVES_SHOWN]
    return [f"{key_of(item)} {_plus(item)}{short(item['value'])}" for item in items]


def _plus(item: ItemJson) -> str:
    return "+" if item["value"] > 0 else ""


def short(value: float | None) -> str:
    """Three significant digits, since the rest are far below an estimate's error."""
    if value is None:
        return "unknown"
    return f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"


def clock_time(seconds: float) -> str:
    return f"{datetime.datetime.fromtimestamp(seconds, datetime.UTC):%H:%M:%S}Z"
