"""Finding repeated keys in two passes: a survey of the keys, then the best search that it allows.

Both take Arrow tables with a column `key`, and for a change feed a `delta` of 1 or -1.
The steps keep the labels of release 1.0.0.
"""

from dataclasses import dataclass, replace

import apache_beam as beam

from beam_lp.core.errors import UpdateError
from beam_lp.core.results import Item, KeyResult, SampleResult, Status
from beam_lp.sketches.duplicate_finder import DuplicateFinder, search
from beam_lp.sketches.key_survey import KeySurvey, as_ids, merge_surveys, survey_of
from beam_lp.transforms.build_sketch import BuildSketch
from beam_lp.transforms.lp_sample import LpSample
from beam_lp.transforms.steps.limits import MAX_BATCH_ELEMENT_BYTES

_FAILURE = 1e-6


@dataclass(frozen=True)
class Duplicates(KeyResult):
    """Repeated keys, with their counts."""

    method: str  # "ids" or "sample".
    complete: bool  # Whether no other key is repeated.


def survey_keys(tables: beam.PCollection) -> beam.PCollection:
    surveys = tables | "Map(_survey_of)" >> beam.Map(survey_of)
    return surveys | "CombineGlobally(_joined)" >> beam.CombineGlobally(merge_surveys)


def search_keys(
    tables: beam.PCollection, survey: KeySurvey, k: int, seed: int, delta: str | None = None
) -> beam.PCollection:
    """Gives `Duplicates`: among all keys if they are dense ids, and otherwise in a sample of k."""
    if survey.rows <= k or not survey.is_dense():
        sample = tables | LpSample.Globally(
            1, k, exact=True, seed=seed, decimals=0, key="key", delta=delta
        )
        return sample | "Map(_sample_to_json)" >> beam.Map(_in_sample, survey.rows)
    least, greatest = survey.ends
    span = greatest - least + 1
    finder = DuplicateFinder(span, max(span - survey.rows, 0), _FAILURE, seed=seed, decimals=0)
    build = BuildSketch.Globally(finder, max_sketch_bytes=MAX_BATCH_ELEMENT_BYTES)
    ids = tables | "Map(_as_ids)" >> beam.Map(as_ids, least)
    return ids | build | "Map(_ids_to_json)" >> beam.Map(_among_ids, survey)


def _among_ids(finder: DuplicateFinder, survey: KeySurvey) -> Duplicates:
    found, complete = search(finder)
    items = [replace(item, key=survey.key_of(item.key)) for item in found.items]
    return Duplicates(found.status, tuple(items), "ids", complete)


def _in_sample(sample: SampleResult, rows: int) -> Duplicates:
    if any(item.value < 0 for item in sample.items):
        raise UpdateError(
            "the change feed takes out a row that it never put in: it needs a snapshot"
        )
    complete = sum(item.value for item in sample.items) == rows
    repeated = [item for item in sample.items if item.value > 1]
    repeated.sort(key=lambda item: -item.value)
    items = tuple(Item(item.key, item.value, item.error, item.fingerprint) for item in repeated)
    status = Status.EMPTY if complete and not items else sample.status
    return Duplicates(status, items, "sample", complete)
