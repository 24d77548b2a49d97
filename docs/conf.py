"""Sphinx's settings. The source folder is the checkout, so the pages' links work as they stand."""

import logging
import sys
from pathlib import Path

import beam_lp

sys.path.insert(0, str(Path(__file__).parent / "extensions"))
logging.basicConfig(level=logging.ERROR)  # Beam warns of optional libraries as it loads.

project, release = "beam-lp", beam_lp.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/**", "benchmarks/results/**"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "commands",
    "docstrings",
    "pages",
]

smartquotes = False  # It would make dashes of flags.
default_role = "py:obj"
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"beam-lp {release}"
html_copy_source = html_show_copyright = False
