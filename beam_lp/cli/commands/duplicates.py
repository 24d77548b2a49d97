"""beam-lp duplicates: a look at the keys, then the best search that they allow."""

import argparse
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.cli import reports
from beam_lp.cli.job import Job
from beam_lp.core.parameters import whole
from beam_lp.core.results import SampleResult
from beam_lp.reports.as_json import to_json
from beam_lp.reports.as_text import to_table, verdict
from beam_lp.sketches.duplicate_finder import MAX_N, DuplicateFinder
from beam_lp.sketches.lp_sampler import MAX_K
from beam_lp.transforms.build_sketch import BuildSketch
from beam_lp.transforms.lp_sample import LpSample
from beam_lp.transforms.steps.limits import MAX_BATCH_ELEMENT_BYTES

_PLAIN = r"^(0|-?[1-9][0-9]{0,17})$"
_DIGITS = r"^[0-9]{1,18}$"
_MAX_MISSING = 100_000  # The sketch then takes 45 MB.
_FAILURE = 1e-6


class _Survey(NamedTuple):
    """The number of rows, and the least and greatest key if all are whole numbers.

    They must all be written one way, so that 007 and 7 stay apart: plainly, which is width 0, or
    padded with zeros to one width. `widths` has the ways that fit every key.
    """

    rows: int
    ends: Sequence[int]
    widths: Sequence[int]


def _survey_of(batch: Any) -> _Survey:
    keys = batch["key"]
    widths: list[int] = []
    if pa.types.is_string(keys.type) or pa.types.is_large_string(keys.type):
        lengths = pc.unique(pc.binary_length(keys)).to_pylist()
        for pattern, own in ((_PLAIN, [0]), (_DIGITS, lengths)):
            if len(own) == 1 and pc.all(pc.match_substring_regex(keys, pattern)).as_py():
                widths += own
    ends = list(pc.min_max(keys.cast(pa.int64())).as_py().values()) if widths else []
    return _Survey(len(batch), ends, widths)


def _joined(surveys: Iterable[_Survey]) -> _Survey:
    rows, ends, widths = _Survey(0, [], list(range(19)))
    for survey in surveys:
        both = [*ends, *survey.ends]
        rows, ends = rows + survey.rows, both and [min(both), max(both)]
        widths = [width for width in widths if width in survey.widths]
    return _Survey(rows, ends, widths)


def _is_dense(survey: _Survey) -> bool:
    most = min(survey.rows + _MAX_MISSING, MAX_N)
    return bool(survey.widths and survey.ends) and survey.ends[1] - survey.ends[0] < most


def _as_ids(batch: Any, least: int) -> Any:
    return pa.table({"key": pc.subtract(batch["key"].cast(pa.int64()), least)})


def _among_ids(updates: Any, survey: _Survey, seed: int) -> Any:
    least, greatest = survey.ends
    span = greatest - least + 1
    finder = DuplicateFinder(span, max(span - survey.rows, 0), _FAILURE, seed=seed, decimals=0)
    build = BuildSketch.Globally(finder, max_sketch_bytes=MAX_BATCH_ELEMENT_BYTES)
    return updates | beam.Map(_as_ids, least) | build | beam.Map(_ids_to_json, survey)


def _ids_to_json(finder: DuplicateFinder, survey: _Survey) -> dict[str, Any]:
    found, complete = finder._search()
    result = to_json(found)
    for item in result["items"]:
        item["key"] = str(item["key"] + survey.ends[0]).zfill(survey.widths[0])
    return result | {"method": "ids", "complete": complete}


def _sample_to_json(sample: SampleResult, rows: int) -> dict[str, Any]:
    complete = sum(item.value for item in sample.items) == rows
    items = [item for item in to_json(sample)["items"] if item["value"] > 1]
    for item in items:
        del item["probability"]
    items.sort(key=lambda item: -item["value"])
    status = "empty" if complete and not items else str(sample.status)
    return {"status": status, "items": items, "method": "sample", "complete": complete}


def _promise(result: dict[str, Any], k: int) -> str:
    """What the answer does and does not show."""
    if result["method"] == "ids":
        return "too many ids are absent or repeated to list: this is a sample of the repeated ones"
    if result["items"]:
        return f"counts are exact, but only {k:,} sampled keys were checked: others may repeat too"
    return (
        f"only {k:,} sampled keys were checked. With 95% confidence, under {min(3 / k, 1):.2%} of "
        "the rows have a repeated key. A rarer one is not ruled out: raise -k, or use a group-by"
    )


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Prints repeated keys, and gives the exit status."""
    k = whole("k", arguments.k, 1, MAX_K)
    with Job(arguments, beam_flags) as job:
        seed, files = whole("seed", job.seed, 0, 2**64 - 1), job.plan(job.find(arguments.files))

        def look(begin: Any) -> Any:
            return begin | job.read(files) | beam.Map(_survey_of) | beam.CombineGlobally(_joined)

        def search(begin: Any) -> Any:
            if survey.rows > k and _is_dense(survey):
                return _among_ids(begin | job.read(files), survey, seed)
            sample = LpSample.Globally(1, k, exact=True, seed=seed, decimals=0, key="key")
            return begin | job.read(files) | sample | beam.Map(_sample_to_json, survey.rows)

        survey = job.run(look)
        result, account = job.run(search), job.settle()
    result, notes = job.qualified(result, account), account.notes
    claim = {"empty": "No key is repeated", "ok": "No repeated key was found"}.get(result["status"])
    text = to_table(result["items"]) if result["items"] else verdict(claim, result) if claim else ""
    notes += [] if result["complete"] or result["status"] == "failed" else [_promise(result, k)]
    return reports.report(arguments, result, notes, text, files.key_names())
