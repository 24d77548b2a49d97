"""A source's options: those after the `?` of its address, and those in a file or a variable.

An option may be a password, so no message here shows a value, or a line that might hold one.

An address shows in process lists, and its options are decoded like a URL's, so `+` is a space. Give
a password by `options_file=PATH` or `options_env=NAME`, which the launcher reads. Both hold UTF-8
lines of `name=value`, where the value is all that follows the first `=`, with no quoting or
escapes. Blank lines, and lines that begin with `#`, are skipped. The address overrides the
variable, and the variable overrides the file.
"""

import os
import re
import warnings
from pathlib import Path
from urllib.parse import parse_qsl

from beam_lp.core.errors import show

_NAME = re.compile(r"[\w.-]+", re.ASCII)
_SECRET = re.compile(r"password|secret|jaas\.config|keystore\.key$", re.IGNORECASE)


def options_of(query: str) -> dict[str, str]:
    """The address's own options override the variable's, and those override the file's."""
    given = dict(parse_qsl(query, keep_blank_values=True))
    if secrets := [name for name in given if _SECRET.search(name) and _NAME.fullmatch(name)]:
        warnings.warn(
            f"{secrets[0]} is in the source's address, which shows in process lists, and in which "
            "+ and %XX are decoded: give it through options_file= or options_env= instead",
            stacklevel=2,
        )
    options: dict[str, str] = {}
    if (path := given.pop("options_file", None)) is not None:
        options |= _from_lines(_text_of_file(path), f"the options file {show(path)}")
    if (name := given.pop("options_env", None)) is not None:
        if name not in os.environ:
            raise ValueError("options_env must be the name of an environment variable that is set")
        options |= _from_lines(os.environ[name], f"the variable {show(name)}")
    return options | given


def check_names(source: str, options: dict[str, str], allowed: list[str]) -> None:
    if extra := options.keys() - allowed:
        raise ValueError(f"{source} has no option {show(min(extra))}; it has {', '.join(allowed)}")


def _text_of_file(path: str) -> str:
    try:
        return Path(path).read_bytes().decode("utf-8-sig")
    except OSError as error:
        problem = error.strerror
    except UnicodeDecodeError:  # This error holds the file's bytes, so it is not passed on.
        problem = "it is not UTF-8"
    raise ValueError(f"the options file {show(path)} cannot be read: {problem}")


def _from_lines(text: str, origin: str) -> dict[str, str]:
    """Lines of name=value. A value is all that follows the first `=`, exactly as it is written."""
    options: dict[str, str] = {}
    for number, line in enumerate(re.split(r"\r?\n", text), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        name, equals, value = line.partition("=")
        if not equals or not _NAME.fullmatch(name):
            raise ValueError(
                f"line {number} of {origin} must be name=value, with no space around the name"
            )
        if name in options or name in ("options_file", "options_env"):
            raise ValueError(f"line {number} of {origin} repeats an option, or names more options")
        options[name] = value
    return options
