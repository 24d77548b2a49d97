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
    r"(?<!\S)`(?P<name>[a-z_]+)(?:=(?P<value>[^`]+))?`|(?P<advice> In Python, .*)"
)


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
            return "chance of failure" if name == "failure" else name.replace("_", " ")
        if value in (None, "True"):
            return flag_of(name)
        return flag_of(name) + " " + value.strip("'")

    message = str(problem)
    if isinstance(problem, ParameterError) and problem.parameter and problem.parameter in arguments:
        message = flag_of(problem.parameter) + message.removeprefix(problem.parameter)
    return _PARAMETER.sub(reworded, message)
