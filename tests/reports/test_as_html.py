"""Results as HTML pages."""

import csv
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import pytest

from beam_lp.reports import as_html
from tests.reports.hostile import COLUMNS, HOSTILE, HOSTILE_FILES


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), []
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.long
@pytest.mark.parametrize(
    "start", ["heavy a.parquet <b>.csv", "sample a.parquet", "diff <b>.csv a.parquet"]
)
def test_a_report_has_a_bar_for_each_key_and_keeps_it_text(command, start):
    command(f"{start} {COLUMNS} --report out/page.html", HOSTILE_FILES)
    page = Page(Path("out/page.html").read_text())
    assert page.tags.count("rect") == len(HOSTILE)
    assert {"<script>x</script>", '"><img src=x>', "\\x1b[2J\\r\\u202e"} <= set(page.texts)
    assert not {"script", "img", "link"} & set(page.tags)
    assert page.tags.count("b") == 3 * start.startswith("diff")
    assert not {"src", "href"} & page.attributes


@pytest.mark.long
def test_the_monitors_report_and_csv(command):
    flags = "--source traffic?ago=60&attack=10 --duration 25 --threshold 9000 --csv --report m.html"
    rows = list(csv.DictReader(command(f"monitor {flags}")[1].splitlines()))
    assert [row["alert"] for row in rows].count("true") == 1
    assert "203.0.113.7" in [row["key"] for row in rows]
    page = Page(Path("m.html").read_text())
    assert page.tags.count("polyline") == 2
    assert "threshold" in page.texts
    assert any("203.0.113.7 +" in text for text in page.texts)


def pages_with(text):
    """A page of every kind, with the text wherever the user's data or arguments can appear."""
    estimate = {"value": 5.0, "lower": 4.0, "upper": 6.0, "confidence": 0.95}
    items = [
        {"key": key, "value": value, "error": 1.0, "fingerprint": str(value), "probability": 0.5}
        for key, value in ((text, 3), ([text, "b"], -2))
    ]
    about, notes, left_out = {"before": text, "after": text}, [text], {"left_out": [text]}
    lists = {"changes": items, "largest": items, "sample": items}
    diff = dict.fromkeys(("differing", "l1", "l2"), estimate) | lists | left_out
    reading = {"kind": "reading", "end": 5, "updates": 1, "dropped": 0, "alert": True} | estimate
    change = {"kind": "change", "end": 5, "has_previous": True, "distance": estimate}
    return [
        as_html.keys_page(text, about, {"status": "ok", "items": items}, notes),
        as_html.keys_page(text, about, {"status": "empty", "items": []} | left_out, notes),
        as_html.diff_page(about, diff | {"complete": False}, notes),
        as_html.diff_page(about, diff | {"complete": True}, notes),
        as_html.diff_page(about, diff | {"complete": True, "changes": []}, notes),
        as_html.monitor_page(about, [], None),
        as_html.monitor_page(about, [reading, change | {"heavy": {"items": items}}], 9.0),
    ]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        *[(text, text) for text in ("</title><i>", "\"'><img src=x>", "&lt;<!--", "{{7*7}}")],
        ("\x1b\u202e", "\\x1b\\u202e"),
    ],
)
def test_the_users_text_stays_text_in_every_place_of_every_page(text, shown):
    for plain, hostile in zip(map(Page, pages_with("PLAIN")), pages_with(text), strict=True):
        page = Page(hostile)
        assert any("PLAIN" in part for part in plain.texts)
        assert (page.tags, page.attributes) == (plain.tags, plain.attributes)
        assert page.texts == [part.replace("PLAIN", shown) for part in plain.texts]


def test_jinja_is_not_loaded_until_a_page_is_made():
    script = "import sys, beam_lp.reports.as_html; sys.exit('jinja2' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
