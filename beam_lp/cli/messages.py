"""The library's errors and warnings, reworded for someone who typed flags.

A message spells a parameter as `name` or `name=value`, in backticks, or starts with its name and
is a `ParameterError`. Advice that only a program can follow is a last sentence, "In Python, ...".
"""

import argparse
import re

from beam_lp.cli.arguments import parser
from beam_lp.cli.options import flag_of
from beam_lp.core.errors import MergeError, ParameterError

# Text in quotes is matched first and left alone, since it may be the user's.
_PARAMETER = re.compile(
    r"""(?<!\w)'[^']*'|"[^"]*"|"""
    r"(?<!\S)`(?P<name>[a-z0-9_]+)(?:=(?P<value>[^`]+))?`|(?P<advice> In Python, .*)"
)
# The parameters that a message may name although the command has no flag for them.
_WITHOUT_FLAGS = {
    "distinct_width": "the count's width",
    "estimator": "estimator",
    "failure": "chance of failure",
    "l1_width": "the L1 width",
    "l2_width": "the L2 width",
    "missing": "number of missing ids",
    "repetitions": "repetitions",
    "width": "width",
}


def with_flags(problem: Exception | str, arguments: argparse.Namespace) -> str:
    """The message, with each parameter as its flag, or in plain words if the command has none."""
    if isinstance(problem, MergeError):  # It speaks of how the sketches were made.
        arguments = parser().parse_args(["sketch", "FILE", "-o", "FILE"])

    def reworded(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        if match["advice"]:
            return ""
        if name is None:
            return match[0]
        if name not in arguments:
            return _WITHOUT_FLAGS.get(name, match[0])  # Other libraries quote users' names so.
        if value in (None, "True"):
            return flag_of(name)
        return flag_of(name) + " " + value.strip("'")

    message = str(problem)
    if isinstance(problem, ParameterError) and problem.parameter and problem.parameter in arguments:
        message = flag_of(problem.parameter) + message.removeprefix(problem.parameter)
    return _PARAMETER.sub(reworded, message)
