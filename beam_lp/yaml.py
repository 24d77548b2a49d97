"""The transforms for Beam YAML. Each factory takes a step's `config`, and gives `ToRows`' rows.

A factory has the parameters of its transform. With `group` it is the transform's `PerKey`, and
otherwise its `Globally`. `error_handling` takes the place of `dead_letters`.

`python -m beam_lp.yaml` prints the listing of them all, for a pipeline's `providers` to include.

A measure is its name, as in `g: "huber:3"`, and a sketch is like `{type: EntropySketch, eps: 0.2}`.
`BuildSketch` and `MergeSketches` give rows with `group` and the bytes `sketch`, which
`MergeSketches` and `WriteSketches` take. `error_handling` takes only `output`, whose rows have
`element`, `msg` and an empty `stack`.

Two inputs are named: `before` and `after` for `Diff` and `Reconcile`, `sample` and `rows` for
`SampledRows`, and `results` and `updates` for `NameKeys`. A sample or results must come straight
from their step.
"""

import importlib.util
import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any

import apache_beam as beam
from apache_beam.typehints.row_type import RowTypeConstraint

import beam_lp
from beam_lp.cli.measure_names import parse_measure
from beam_lp.core.errors import show
from beam_lp.core.protocols import is_sketch
from beam_lp.serialization import sketch_class
from beam_lp.transforms.steps.pairs import input_types
from beam_lp.transforms.steps.schemas import Selected
from beam_lp.transforms.to_rows import Columns

__all__ = [
    "BuildSketch",
    "Diff",
    "FindDuplicates",
    "GSample",
    "HeavyHitters",
    "LpNorm",
    "LpSample",
    "MergeSketches",
    "NameKeys",
    "Reconcile",
    "SampledRows",
    "SlidingSample",
    "Summarize",
    "TopKeys",
    "TrackNorm",
    "WindowChanges",
    "WriteSketches",
]

Factory = Callable[..., beam.PTransform]


class _Step(beam.PTransform):
    """A transform whose output is rows. They have the attribute `results`, for a later step.

    Args:
        errors: The name of the output for bad elements, or None if one is to stop the job.
    """

    def __init__(self, name: str, transform: beam.PTransform, errors: str | None) -> None:
        super().__init__()
        self._name, self._transform, self._errors = name, transform, errors

    def expand(self, inputs: Any) -> Any:
        elements = inputs
        if self._name in ("Diff", "Reconcile"):
            inputs = _named_inputs(inputs, self._name, "before", "after")
            is_alike = inputs[0].element_type == inputs[1].element_type
            elements = inputs[0] if is_alike else None
        elif self._name == "NameKeys":
            rows, updates = _named_inputs(inputs, "NameKeys", "results", "updates")
            inputs = _results_of(rows), updates
        elif self._name in ("MergeSketches", "WriteSketches") and not self._is_per_key():
            inputs = inputs | "Sketch" >> beam.Map(_sketch_of).with_output_types(Any)
            if self._name == "WriteSketches":
                inputs = inputs | "Open" >> beam.Map(beam_lp.from_bytes)
            elements = None
        outputs = inputs | self._transform
        results, bad = outputs if self._errors else (outputs, None)
        if self._name == "WriteSketches":
            rows = results | beam.Select(path=_as_text)
        elif self._name in ("BuildSketch", "MergeSketches"):
            rows = _sketch_rows(results, self._is_per_key())
        else:
            rows = results | beam_lp.ToRows()
            rows.results = results
        if self._errors is None:
            return rows
        element_type = getattr(elements, "element_type", None) or Any
        fields = [("element", element_type), ("msg", str), ("stack", str)]
        as_rows = beam.Map(_error_row).with_output_types(RowTypeConstraint.from_fields(fields))
        return {"good": rows, self._errors: bad | "Errors" >> as_rows}

    def _is_per_key(self) -> bool:
        return type(self._transform).__name__ == "PerKey"


def _named_inputs(inputs: Any, name: str, *names: str) -> tuple[Any, ...]:
    if not isinstance(inputs, Mapping) or inputs.keys() != set(names):
        raise ValueError(f"{name} needs input: {{{', '.join(f'{each}: STEP' for each in names)}}}")
    return tuple(inputs[each] for each in names)


def _results_of(rows: beam.PCollection) -> beam.PCollection:
    if not hasattr(rows, "results"):
        raise ValueError("its results must come straight from a step of beam_lp, such as LpSample")
    return rows.results


def _sketch_of(row: Any) -> Any:
    return getattr(row, "sketch", row)


def _as_text(path: str) -> str:
    return path


def _sketch_rows(sketches: beam.PCollection, per_key: bool) -> beam.PCollection:
    found = Selected((input_types(sketches.element_type, per_key, None)[0],))
    group = Columns.of("group", getattr(sketches, "group_of", found), None)
    fields = [(name, beam.typehints.Optional[kind]) for name, kind in group.types.items()]
    schema = RowTypeConstraint.from_fields([*fields, ("sketch", bytes)])
    return sketches | "Rows" >> beam.Map(_sketch_row, group, per_key).with_output_types(schema)


def _sketch_row(element: Any, group: Columns, per_key: bool) -> beam.Row:
    value, sketch = element if per_key else (None, element)
    return beam.Row(**group.cells(value), sketch=sketch.to_bytes())


def _error_row(bad: Any) -> beam.Row:
    """A bad element is found by a check, so there is no stack to give."""
    return beam.Row(element=bad.element, msg=bad.reason, stack="")


def _error_output(error_handling: object) -> str | None:
    if error_handling is None:
        return None
    is_plain = isinstance(error_handling, Mapping) and error_handling.keys() == {"output"}
    name = error_handling["output"] if is_plain else None  # type: ignore[index]
    if not isinstance(name, str) or name in ("", "good"):
        raise ValueError(
            f"error_handling must be {{output: NAME}}, with a name other than good, "
            f"not {show(error_handling)}"
        )
    return name


def _sketch(config: object) -> object:
    """An empty sketch from its class and parameters, such as {type: EntropySketch, eps: 0.2}."""
    parameters = dict(config) if isinstance(config, Mapping) else {}
    cls = sketch_class(str(parameters.pop("type", "")))
    if cls is None or not is_sketch(sketch := cls(**parameters)):
        raise ValueError(
            f"sketch must be like {{type: EntropySketch, eps: 0.2}}, not {show(config)}"
        )
    return sketch


def _factory(name: str) -> Factory:
    pair = getattr(beam_lp, name)
    keyword = inspect.Parameter.KEYWORD_ONLY
    given = inspect.signature(pair.Globally).parameters
    parameters = [
        parameter.replace(kind=keyword, annotation=parameter.empty)
        for parameter in given.values()
        if parameter.name != "dead_letters"
    ]
    if "dead_letters" in given:
        parameters.append(inspect.Parameter("error_handling", keyword, default=None))
    signature = inspect.Signature(parameters)

    def factory(**config: Any) -> beam.PTransform:
        if unknown := [option for option in config if option not in signature.parameters]:
            options = ", ".join(signature.parameters)
            raise ValueError(f"{name} has no option {show(unknown[0])}; it has {options}")
        signature.bind(**config)
        if errors := _error_output(config.pop("error_handling", None)):
            config["dead_letters"] = True
        if "g" in config:
            config["g"] = parse_measure(config["g"], "g")
        if config.get("sketch") is not None:
            config["sketch"] = _sketch(config["sketch"])
        form = pair.Globally if config.get("group") is None else pair.PerKey
        return _Step(name, form(**config), errors)

    factory.__name__ = factory.__qualname__ = name
    factory.__doc__ = pair.__doc__.partition("\n")[0]
    vars(factory)["__signature__"] = signature
    return factory


BuildSketch = _factory("BuildSketch")
Diff = _factory("Diff")
FindDuplicates = _factory("FindDuplicates")
GSample = _factory("GSample")
HeavyHitters = _factory("HeavyHitters")
LpNorm = _factory("LpNorm")
LpSample = _factory("LpSample")
MergeSketches = _factory("MergeSketches")
NameKeys = _factory("NameKeys")
SlidingSample = _factory("SlidingSample")
Summarize = _factory("Summarize")
TopKeys = _factory("TopKeys")
TrackNorm = _factory("TrackNorm")
WindowChanges = _factory("WindowChanges")
WriteSketches = _factory("WriteSketches")


class _SampledRows(beam.PTransform):
    def __init__(self, transform: beam.PTransform) -> None:
        super().__init__()
        self._transform = transform

    def expand(self, inputs: Any) -> beam.PCollection:
        sample, rows = _named_inputs(inputs, "SampledRows", "sample", "rows")
        return (_results_of(sample), rows) | self._transform


def SampledRows(
    *, key: Any = None, group: Any = None, probability: str = "probability"
) -> beam.PTransform:
    """Gives the rows whose keys a sample has drawn, each with its probability of being included."""
    return _SampledRows(beam_lp.SampledRows(key, group=group, probability=probability))


def Reconcile(
    *,
    primary_key: Any,
    ignore: Any = None,
    rename: Any = None,
    by_value: bool = False,
    tolerance: Any = None,
    capacity: int = 5000,
    k: int = 20,
    seed: int = 0,
) -> beam.PTransform:
    """Gives a row for each cell in which two tables differ, pairing their rows by primary key."""
    rules = {"ignore": ignore, "rename": rename, "by_value": by_value, "tolerance": tolerance}
    transform = beam_lp.Reconcile(primary_key, **rules, capacity=capacity, k=k, seed=seed)
    return _Step("Reconcile", transform, None)


def _listing() -> str:
    lines = [f"    {name}: beam_lp.yaml.{name}" for name in __all__]
    return "\n".join(["- type: python", "  config: {}", "  transforms:", *lines])


if __name__ == "__main__":
    if not all(map(importlib.util.find_spec, ["docstring_parser", "jsonschema", "pandas"])):
        sys.exit(
            "Beam YAML needs the packages docstring-parser, jsonschema and pandas: install them "
            "with pip, or install beam-lp with its extra, beam-lp[yaml]"
        )
    print(_listing())
