"""Changing a trigger or a timestamp combiner, while each element stays in its windows."""

from collections.abc import Iterator

import apache_beam as beam
from apache_beam.transforms.core import Windowing


class InWindowing(beam.ParDo):
    """A ParDo whose output has another windowing. `WindowInto` would assign the windows anew."""

    def __init__(self, step: beam.DoFn, windowing: Windowing) -> None:
        super().__init__(step)
        self._windowing = windowing

    def get_windowing(self, inputs: object) -> Windowing:
        return self._windowing


class Unchanged(beam.DoFn):
    """For an `InWindowing` that does nothing else."""

    def process(self, element: object) -> Iterator[object]:
        yield element
