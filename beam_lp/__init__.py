"""Sample and measure streams of (key, delta) updates, deletions included, on Apache Beam.

Each name is imported when it is first used, so a program that uses no transform never loads Beam.
The names in `__init__.pyi`, `beam_lp.measures`, `beam_lp.testing` and `beam_lp.yaml` are public.
Every other module is private.
"""

import importlib
import re
from importlib import resources

from beam_lp import old_pickles

__version__ = "1.1.0"

_STUB = resources.files(__name__).joinpath("__init__.pyi").read_text("utf-8")
_MODULES = {name: module for module, name in re.findall(r"from (\S+) import \(?\s*(\w+) as", _STUB)}

__all__ = sorted(_MODULES)

old_pickles.install()


def __getattr__(name: str) -> object:
    if name == "measures":
        return importlib.import_module(f"{__name__}.measures")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(_MODULES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
