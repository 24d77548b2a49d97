"""Saving what a benchmark prints as a page of benchmarks/results, under its docstring."""

import contextlib
import importlib.metadata
import inspect
import io
import os
import platform
import re
import sys
from pathlib import Path

FOLDER = Path(__file__).parent / "results"
_LIBRARIES = {"Beam": "apache-beam", "numba": "numba", "pyarrow": "pyarrow"}


def arguments():
    """The command's arguments, apart from --save."""
    return [word for word in sys.argv[1:] if word != "--save"]


def machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    versions = [f"{name} {importlib.metadata.version(each)}" for name, each in _LIBRARIES.items()]
    return (
        f"Measured on {os.cpu_count()} cores of {model[1] if model else platform.machine()}, "
        f"with Python {platform.python_version()}, {', '.join(versions)}."
    )


def write(kind, name, function, body):
    """The docstring's first line is the page's title, and the rest is its method."""
    title, _, method = inspect.getdoc(function).partition("\n")
    parts = [f"# {title.removesuffix('.')} (`{name}`)", method.strip(), body.strip()]
    if (FOLDER / kind / f"{name}.png").exists():
        parts.append(f"![{title.removesuffix('.')}]({name}.png)")
    (FOLDER / kind / f"{name}.md").write_text("\n\n".join(filter(None, parts)) + "\n")


class _Copying(io.StringIO):
    def __init__(self, stream):
        super().__init__()
        self._stream = stream

    def write(self, text):
        print(text, end="", file=self._stream, flush=True)
        return super().write(text)


@contextlib.contextmanager
def recorded(kind, name, function):
    """With --save, the table that is printed meanwhile replaces the one on that name's page."""
    print(f"\n{name}\n")
    with contextlib.redirect_stdout(_Copying(sys.stdout)) as printed:
        yield
    if "--save" in sys.argv:
        table = "".join(re.findall(r"^\|.*\n", printed.getvalue(), re.MULTILINE))
        write(kind, name, function, table + (f"\n{machine()}" if kind == "speed" else ""))
