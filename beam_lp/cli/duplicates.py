"""beam-lp duplicates: a look at the keys, then the best search that they allow."""

import argparse
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.cli import reports, runs
from beam_lp.io import output
from beam_lp.io.files import ReadUpdates
from beam_lp.sketches.duplicates import MAX_N
from beam_lp.sketches.lp_sampler import MAX_K
from beam_lp.sketches.parameters import whole
from beam_lp.sketches.results import SampleResult
from beam_lp.transforms.duplicates import FindDuplicates
from beam_lp.transforms.limits import MAX_BATCH_ELEMENT_BYTES
from beam_lp.transforms.sampling import LpSample

_WHOLE_NUMBER = r"^(0|-?[1-9][0-9]{0,17})$"  # One way to write each, so 007 and 7 stay apart.
_MAX_MISSING = 100_000  # The sketch then takes 45 MB.
_FAILURE = 1e-6


class _Survey(NamedTuple):
    """The number of rows, and the least and greatest key if all are whole numbers."""

    rows: int = 0
    ends: Sequence[int] | None = ()


def _survey_of(batch: Any) -> _Survey:
    keys = batch["key"]
    is_text = pa.types.is_string(keys.type) or pa.types.is_large_string(keys.type)
    if not is_text or not pc.all(pc.match_substring_regex(keys, _WHOLE_NUMBER)).as_py():
        return _Survey(len(batch), None)
    return _Survey(len(batch), list(pc.min_max(keys.cast(pa.int64())).as_py().values()))


def _joined(surveys: Iterable[_Survey]) -> _Survey:
    rows, ends = _Survey()
    for survey in surveys:
        both = None if ends is None or survey.ends is None else [*ends, *survey.ends]
        rows, ends = rows + survey.rows, both and [min(both), max(both)]
    return _Survey(rows, ends)


def _as_ids(batch: Any, least: int) -> Any:
    return pa.table({"key": pc.subtract(batch["key"].cast(pa.int64()), least)})


def _among_ids(updates: Any, survey: _Survey, seed: int) -> Any:
    least, greatest = survey.ends or ()
    span = greatest - least + 1
    find = FindDuplicates.Globally(
        span,
        max(span - survey.rows, 0),
        _FAILURE,
        seed=seed,
        decimals=0,
        max_sketch_bytes=MAX_BATCH_ELEMENT_BYTES,
    )
    return updates | beam.Map(_as_ids, least) | find | beam.Map(_ids_to_json, least)


def _ids_to_json(found: Any, least: int) -> dict[str, Any]:
    result = output.to_json(found)
    for item in result["items"]:
        item["key"] = str(item["key"] + least)
    return result | {"method": "ids", "complete": found.status == "empty"}


def _sample_to_json(sample: SampleResult, rows: int) -> dict[str, Any]:
    complete = sum(item.value for item in sample.items) == rows
    items = [item for item in output.to_json(sample)["items"] if item["value"] > 1]
    for item in items:
        del item["probability"]
    items.sort(key=lambda item: -item["value"])
    status = "empty" if complete and not items else str(sample.status)
    return {"status": status, "items": items, "method": "sample", "complete": complete}


def _is_dense(survey: _Survey) -> bool:
    if not survey.ends:
        return False
    return survey.ends[1] - survey.ends[0] + 1 <= min(survey.rows + _MAX_MISSING, MAX_N)


def _promise(result: dict[str, Any], k: int) -> str:
    """What the answer does and does not show."""
    if result["method"] == "ids":
        return "the keys are dense ids; each one listed is repeated, and others may be too"
    if result["items"]:
        return f"counts are exact, but only {k:,} sampled keys were checked: others may repeat too"
    return (
        f"only {k:,} sampled keys were checked. With 95% confidence, under {min(3 / k, 1):.2%} of "
        "the rows have a repeated key. A rarer one is not ruled out: raise -k, or use a group-by"
    )


def run(arguments: argparse.Namespace, beam_flags: Sequence[str]) -> int:
    """Prints repeated keys, and gives the exit status."""
    options, seed = runs.pipeline_options(beam_flags), whole("seed", arguments.seed, 0, 2**64 - 1)
    k = whole("k", arguments.k, 1, MAX_K)

    def read() -> ReadUpdates:
        return ReadUpdates(arguments.files, ",".join(arguments.key).split(","), None, 0)

    def look(pipeline: Any) -> Any:
        return pipeline | read() | beam.Map(_survey_of) | beam.CombineGlobally(_joined)

    survey = _Survey(*runs.run(options, look)[0])

    def search(pipeline: Any) -> Any:
        if survey.rows > k and _is_dense(survey):
            return _among_ids(pipeline | reader, survey, seed)
        sample = LpSample.Globally(1, k, exact=True, seed=seed, decimals=0, key="key")
        return pipeline | reader | sample | beam.Map(_sample_to_json, survey.rows)

    reader = read()
    result, metrics = runs.run(options, search)
    nothing = {"empty": "No key is repeated.", "ok": "No repeated key was found."}
    text = (
        output.to_table(result["items"]) if result["items"] else nothing.get(result["status"], "")
    )
    notes = [] if result["complete"] or result["status"] == "failed" else [_promise(result, k)]
    return reports.report(arguments, reader, result, metrics, text, notes)
