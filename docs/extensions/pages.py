"""What the site adds to the Markdown pages: navigation, and links into the reference."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

import beam_lp

ROOT = Path(__file__).parents[2]
_WITH_DOCSTRINGS = {
    module
    for page in ROOT.glob("docs/**/*.rst")
    for module in re.findall(r"automodule:: (\S+)", page.read_text())
}


def _toctree(pages, caption=None):
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, *pages, "```", ""])


def _navigation(name, text):
    """The README's last table gives the site's parts. Tables of figures go below their pages."""
    if name == "README":
        rows = re.findall(r"^\| (.+?) \| (\[.*) \|$", text.partition("## Manual")[2], re.MULTILINE)
        return [_toctree(re.findall(r"\]\((.*?)\)", links), part) for part, links in rows]
    if results := re.findall(r"\]\(([./]*benchmarks/results/\S+?\.md)\)", text):
        return [_toctree(results)]
    return []


def _to_docstring(link):
    """A link to a module leads to its docstring, if the site has that."""
    module = link[1].removesuffix("/__init__").replace("/", ".")
    return f"](#{module})" if module in _WITH_DOCSTRINGS else link[0]


def _prepare(app, name, source):
    if (ROOT / f"{name}.md").exists():
        text = re.sub(r"\]\([./]*(beam_lp/\S+?)\.py\)", _to_docstring, source[0])
        source[0] = "".join([text, *_navigation(name, text)])


def _link_public_names(app, document):
    if not (ROOT / f"{app.env.docname}.md").exists():
        return
    for literal in list(document.findall(nodes.literal)):
        name = literal.astext().removeprefix("beam_lp.").partition("(")[0]
        if name in (*beam_lp.__all__, "testing", "yaml") and name != literal.astext().lower():
            target = {"refdomain": "py", "reftype": "obj", "reftarget": f"beam_lp.{name}"}
            link = addnodes.pending_xref("", literal.deepcopy(), refwarn=True, **target)
            literal.replace_self(link)


def _write_index(app, error):
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", _prepare)
    app.connect("doctree-read", _link_public_names)
    app.connect("build-finished", _write_index)
