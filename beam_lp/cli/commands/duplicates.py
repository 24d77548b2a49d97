"""`beam-lp duplicates`: keys that occur in more than one row."""

import argparse

from beam_lp.cli.job import Job
from beam_lp.core.parameters import whole
from beam_lp.reports.as_text import to_table, verdict
from beam_lp.sketches.lp_sampler import MAX_K
from beam_lp.transforms.steps.duplicate_search import Duplicates, search_keys, survey_keys

_CLAIMS = {"empty": "No key is repeated", "ok": "No repeated key was found"}


def run(arguments: argparse.Namespace) -> int:
    k = whole("k", arguments.k, 1, MAX_K)
    with Job(arguments) as job:
        seed, files = whole("seed", job.seed, 0, 2**64 - 1), job.plan(job.find(arguments.files))
        survey = job.run(lambda begin: survey_keys(begin | job.read(files)))
        found = job.run(
            lambda begin: search_keys(
                begin | job.read(files), survey, k, seed, job.columns["delta"]
            )
        )
    result, text = job.to_json(found), ""
    if found.status in _CLAIMS:
        text = to_table(result["items"]) if found.items else verdict(_CLAIMS[found.status], result)
        if not found.complete:
            job.summary.notes.append(_caveat(found, k))
    return job.report(found, text)


def _caveat(found: Duplicates, k: int) -> str:
    """What an incomplete answer does and does not show."""
    if found.method == "ids":
        return "too many ids are absent or repeated to list: this is a sample of the repeated ones"
    if found.items:
        return f"counts are exact, but only {k:,} sampled keys were checked: others may repeat too"
    return (
        f"only {k:,} sampled keys were checked. With 95% confidence, under {min(3 / k, 1):.2%} of "
        "the rows have a repeated key. A rarer one is not ruled out: raise -k, or use a group-by"
    )
