"""Reading the package's docstrings, which are plain text, as reStructuredText."""

import inspect
import re

import beam_lp
from beam_lp.transforms.base import TransformPair

_QUOTED = re.compile(r"(`[^`]+`)")
_NAME = re.compile(r"`[A-Za-z_][\w.]*`")


def escaped(text):
    """Bars and stars are arithmetic. Backticks hold a name to link to, or else literal text."""
    parts = []
    for part in _QUOTED.split(text):
        if not _QUOTED.fullmatch(part):
            parts.append(re.sub(r"([|*])", r"\\\1", part))
        elif part[1:-1] in beam_lp.__all__:
            parts.append(f"`~beam_lp.{part[1:]}\\ ")
        else:
            parts.append(f"{part}\\ " if _NAME.fullmatch(part) else f"`{part}`\\ ")
    return re.sub(r"`\\ (?!\w)", "`", "".join(parts))  # Only a plural's s needs to be set apart.


def _escape_prose(app, kind, name, value, options, lines):
    paragraphs = "\n".join(lines).split("\n\n")
    for number, text in enumerate(paragraphs):
        is_literal = number and paragraphs[number - 1].endswith("::")
        if not (is_literal or text.lstrip().startswith(">>>")):
            paragraphs[number] = escaped(text)
    lines[:] = "\n\n".join(paragraphs).split("\n")


def _public_signature(app, kind, name, value, options, signature, returned):
    """Only a transform's two forms take arguments, and a field named with _ is private."""
    if inspect.isclass(value) and issubclass(value, TransformPair):
        return "", None
    return signature and re.sub(r", _\w+=\(\)", "", signature), None


def _is_for_beam(app, kind, name, value, skip, options):
    hooks = ("create_accumulator", "add_input", "merge_accumulators", "extract_output")
    return True if name in ("expand", "display_data", *hooks) else None


def setup(app):
    app.connect("autodoc-process-docstring", _escape_prose, priority=100)  # Before napoleon.
    app.connect("autodoc-process-signature", _public_signature)
    app.connect("autodoc-skip-member", _is_for_beam)
