"""A transform for each chain of shuffles that a window's updates can take. Each gives items."""

import apache_beam as beam

import beam_lp
from beam_lp.measures import Huber, Power

SHUFFLING = {
    "sample": lambda: beam_lp.LpSample.Globally(1, 3),
    "changes": lambda: beam_lp.WindowChanges.Globally(1, 0.3, 0.5) | beam.Map(lambda c: c.heavy),
    "merged": lambda: beam_lp.GSample.Globally(Power(0.5), 1),
    "partitioned": lambda: beam_lp.GSample.Globally(Huber(2), 1),
    "latest": lambda: beam_lp.SlidingSample.Globally(Huber(2), 200, 1),
}
