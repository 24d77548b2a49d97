"""The rules between the package's layers, which docs/architecture.md describes."""

import ast
from pathlib import Path

import pytest

import beam_lp

PACKAGE = Path(beam_lp.__file__).parent
LAYERS = [
    "kernels",
    "core",
    "measures",
    "tables",
    "sketches",
    "insertion_only",
    "serialization",
    "transforms",
    "files",
    "reports",
    "io",
    "cli",
    "testing",
]
WITH_BEAM = ["transforms", "io", "cli", "testing"]
# It loads Beam's file systems, and only for a path with a scheme.
MAY_LOAD_BEAM = PACKAGE / "files/beam_file_systems.py"
every_layer = pytest.mark.parametrize("layer", LAYERS)


def nodes_of(layer):
    sources = [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert sources, f"there is no layer {layer}"
    return [
        (source, node) for source in sources for node in ast.walk(ast.parse(source.read_text()))
    ]


def imports_of(layer):
    """(file, the parts of an imported name)."""
    for source, node in nodes_of(layer):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
            yield from ((source, start + alias.name.split(".")) for alias in node.names)


def test_every_module_is_in_a_layer():
    found = {source.relative_to(PACKAGE).parts[0] for source in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in found} == {*LAYERS, "__init__", "old_pickles"}


@every_layer
def test_imports_point_one_way(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for source, (package, *rest) in imports_of(layer):
        if package == "beam_lp" and rest:
            assert rest[0] in [*allowed, "__version__"], source
        if package == "apache_beam":
            assert layer in WITH_BEAM or source == MAY_LOAD_BEAM, source


def test_no_module_is_imported_by_its_old_name():
    for layer in LAYERS:
        for source, (package, *rest) in imports_of(layer):
            if package == "beam_lp" and len(rest) > 1:
                module = PACKAGE.joinpath(*rest[:-1])
                assert module.with_suffix(".py").exists() or (module / "__init__.py").exists(), (
                    source
                )
