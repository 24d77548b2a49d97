"""Beam's Pub/Sub reader, on the one runner where it loses nothing.

That is Dataflow. Beam's embedded runners acknowledge a message before it is counted and drop a
backlog as late, and Flink and Prism cannot run Python's reader. A topic is read through a
subscription that ends with the job, so use a subscription of your own to keep the messages that are
published between two jobs.
"""

import warnings

import apache_beam as beam

from beam_lp.io.source_options import check_names


def read_pubsub(path: str, options: dict[str, str], runner: object) -> beam.PTransform:
    """Gives the messages of a subscription or a topic."""
    check_names("Pub/Sub", options, ["timestamp_attribute", "id_label"])
    # By name, since importing Dataflow's runner loads Google's client libraries.
    if not any(kind.__name__ == "DataflowRunner" for kind in type(runner).__mro__):
        raise ValueError(
            "Pub/Sub can be read only with --runner=DataflowRunner: Beam's embedded runners "
            "acknowledge messages before they are counted and drop a backlog as late, and Flink "
            "and Prism cannot run Python's reader"
        )
    if "/topics/" not in path:
        return beam.io.ReadFromPubSub(subscription=path, **options)
    warnings.warn(
        "a Pub/Sub topic is read through a subscription that ends with the job, so messages "
        "published between two jobs are lost: read a subscription of your own to keep them",
        stacklevel=2,
    )
    return beam.io.ReadFromPubSub(topic=path, **options)
