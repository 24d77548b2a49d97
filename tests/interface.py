"""Everything public, as text. `python -m tests.interface > tests/interface.txt` records it.

A release may add to that file. A program that uses what a release had must go on working.
"""

import argparse
import dataclasses
import enum
import inspect

import beam_lp
from beam_lp import measures, testing, yaml
from beam_lp.cli.arguments import parser
from beam_lp.transforms.base import TransformPair


def _signature(function):
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(bare))


def _members(name, cls):
    """Its own, and not those of Beam's or Python's base classes."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("beam_lp")]
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    for member in sorted({*fields, *[attribute for base in ours for attribute in vars(base)]}):
        value = getattr(cls, member, None)
        if member in ("__add__", "__sub__") or not member.startswith("_"):
            shown = _signature(value) if callable(value) else ""
            yield f"{name}.{member}{f' = {value}' if isinstance(value, enum.Enum) else shown}"


def _describe(name, value):
    if inspect.ismodule(value):
        return
    if not inspect.isclass(value):
        yield name + _signature(value)
    elif issubclass(value, Exception):
        yield f"{name} is a {value.__base__.__name__}"
    else:
        is_made = not (inspect.isabstract(value) or issubclass(value, TransformPair | enum.Enum))
        yield name + (_signature(value) if is_made else "")
        yield from _members(name, value)


def _options(name, command):
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, subcommand in action.choices.items():
                yield from _options(f"{name} {word}", subcommand)
        elif action.dest != "help":
            words = [name, *(action.option_strings or [action.metavar])]
            words += ["{" + ",".join(action.choices) + "}"] if action.choices else []
            has_default = action.nargs != 0 and action.default is not None
            yield " ".join(words) + f" = {action.default}" * has_default


def lines():
    for module in (beam_lp, measures, testing, yaml):
        for name in sorted(module.__all__):
            yield from _describe(f"{module.__name__}.{name}", getattr(module, name))
    yield from _options("beam-lp", parser())


if __name__ == "__main__":
    print(*lines(), sep="\n")
