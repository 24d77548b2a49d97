"""GCS cannot be reached from a test. Here Beam reads from a mock client, with real errors."""

import io
from unittest.mock import Mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystems import FileSystems
from apache_beam.io.gcp import gcsio
from apache_beam.options.pipeline_options import PipelineOptions
from google.api_core import exceptions

from beam_lp.files import paths
from beam_lp.files.errors import TemporaryInputError
from tests.helpers.files import read


@pytest.fixture
def blob(monkeypatch):
    client = Mock()
    monkeypatch.setattr(gcsio, "create_storage_client", lambda *_, **__: client)
    monkeypatch.setattr(FileSystems, "_pipeline_options", PipelineOptions(["--no_auth"]))
    return client.bucket().blob()


def test_parquet_costs_the_wanted_columns(blob):
    table = pa.table({name: np.arange(200_000) for name in "kabcd"})
    pq.write_table(table, file := io.BytesIO(), row_group_size=50_000)
    data, served = file.getvalue(), []

    def download(start, end, **_):
        served.append(data[start : None if end is None else end + 1])
        return served[-1]

    blob.size, blob.download_as_bytes = len(data), download
    assert read("gs://b/t", "k").values == {str(key): 1 for key in range(200_000)}
    assert sum(map(len, served)) < len(data) / 4


@pytest.mark.parametrize(
    ("raised", "expected"),
    [
        (exceptions.Forbidden("no"), PermissionError),
        (exceptions.NotFound("no"), FileNotFoundError),
        (exceptions.ServiceUnavailable("no"), TemporaryInputError),
        (exceptions.TooManyRequests("no"), TemporaryInputError),
        (exceptions.RetryError("no", None), TemporaryInputError),
    ],
)
def test_googles_errors_are_translated(raised, expected, blob):
    blob.reload.side_effect = raised
    with pytest.raises(expected):
        paths.open_to_read("gs://b/t")
