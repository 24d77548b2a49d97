import pytest


@pytest.fixture
def each_shard_alone(monkeypatch):
    """Every element becomes a partial of its own, as if it had a worker of its own."""
    monkeypatch.setattr("beam_lp.transforms.steps.partial_sketches._MAX_PARTIALS", 1)
