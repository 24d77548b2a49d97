"""Running `Reconcile` on two lists of elements."""

import apache_beam as beam

import beam_lp
from tests.helpers.pipelines import output_of


def _of_side(pair, side):
    return [pair[1]] if pair[0] == side else []


def reconciled(before, after, primary_key="id", runner="FnApiRunner", then=None, **options):
    """The one result, or all that the transform `then` makes of it."""

    @beam.ptransform_fn
    def both(pairs):
        sides = [pairs | f"Side{side}" >> beam.FlatMap(_of_side, side) for side in (0, 1)]
        result = tuple(sides) | beam_lp.Reconcile(primary_key, **options)
        return result | then if then else result

    pairs = [(side, element) for side, rows in enumerate((before, after)) for element in rows]
    found = output_of(pairs, both(), runner)
    if then:
        return found
    (result,) = found
    return result
