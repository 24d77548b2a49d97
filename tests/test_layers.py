"""The rules between the package's layers, which docs/contributing.md describes."""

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
    "reconciling",
    "serialization",
    "transforms",
    "files",
    "reports",
    "io",
    "cli",
    "yaml",
    "testing",
]
WITH_BEAM = ["transforms", "io", "cli", "yaml", "testing"]
# It loads Beam's file systems, and only for a path with a scheme.
MAY_LOAD_BEAM = PACKAGE / "files/buckets/beam_clients.py"
# Each holds every use of one library's private interfaces.
PRIVATE_INTERFACES = [PACKAGE / "kernels/numba_internals.py", PACKAGE / "cli/beam_internals.py"]
PRIVATE_INTERFACES += [MAY_LOAD_BEAM]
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
            assert rest[0] in [*allowed, "__version__", "old_pickles"], source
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


def names_in(node):
    """The names that a node defines or assigns."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return [node.name]
    if isinstance(node, ast.arg):
        return [node.arg]
    if isinstance(getattr(node, "ctx", None), ast.Store):
        return [getattr(node, "id", None) or getattr(node, "attr", None)]
    return []


@every_layer
def test_no_private_attribute_of_another_layer_is_used(layer):
    """A subclass may use its base's through `self`. The rest go through core/protocols.py."""
    nodes = nodes_of(layer)
    defined = {name for _, node in nodes for name in names_in(node)}
    defined |= {"_asdict", "_fields", "_replace"}  # A named tuple's, which are public.
    used = [
        f"{source.relative_to(PACKAGE)}:{node.lineno}: {node.attr}"
        for source, node in nodes
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and node.attr not in defined
        and ast.unparse(node.value) not in ("self", "cls", "super()")
        and source not in PRIVATE_INTERFACES
    ]
    assert used == []


@every_layer
def test_no_private_name_of_another_module_is_imported(layer):
    for source, (*_, name) in imports_of(layer):
        assert not name.startswith("_") or name.endswith("__") or source in PRIVATE_INTERFACES, (
            source
        )


@every_layer
def test_a_variable_says_what_it_holds(layer):
    vague = [
        f"{source.relative_to(PACKAGE)}:{node.lineno}"
        for source, node in nodes_of(layer)
        if {"own", "at", "known"} & set(names_in(node))
    ]
    assert vague == []
