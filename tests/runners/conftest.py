import pytest

from tests.runners import databases, engines


def server(start):
    @pytest.fixture(scope="session", name=start.__name__)
    def fixture(tmp_path_factory):
        folder = tmp_path_factory.getbasetemp() / start.__name__
        folder.mkdir()
        with start(folder) as endpoint:
            yield endpoint

    return fixture


_prism, _flink = server(engines.prism), server(engines.flink)
_kafka, _kafka_expansion = server(engines.kafka), server(engines.kafka_expansion)
_postgres = server(databases.postgres)
