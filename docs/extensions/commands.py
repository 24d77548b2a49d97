"""The directive `commands`, which describes every command as its parser does."""

import argparse

from docstrings import escaped
from sphinx.util.docutils import SphinxDirective

from beam_lp.cli.arguments import parser


def _option(action):
    value = "" if action.nargs == 0 else action.metavar or "|".join(action.choices or ["TEXT"])
    names = [f"{flag} {value}".rstrip() for flag in action.option_strings] or [value]
    return f".. option:: {', '.join(names)}\n\n   {escaped(action.help)}"


def _paragraphs(name, command):
    """Its own options come first, and then the groups that it shares with other commands."""
    examples, _, notes = command.epilog.removeprefix("examples:\n").partition("\n\n")
    yield f"beam-lp {name}\n{'-' * len('beam-lp ' + name)}"
    yield f".. program:: beam-lp {name}"
    yield escaped(command.description)
    yield f".. code-block:: sh\n\n{examples}"
    yield escaped(notes)
    for group in command._action_groups:
        hidden = (argparse.SUPPRESS, "show this help message and exit")
        actions = [action for action in group._group_actions if action.help not in hidden]
        if actions or group.description:
            yield f".. rubric:: {group.title.capitalize()}"
            yield group.description or ""
            yield from map(_option, actions)


class Commands(SphinxDirective):
    def run(self):
        (choices,) = [action.choices for action in parser()._actions if action.choices]
        parts = [part for name in choices for part in _paragraphs(name, choices[name])]
        return self.parse_text_to_nodes("\n\n".join(parts), allow_section_headings=True)


def setup(app):
    app.add_directive("commands", Commands)
