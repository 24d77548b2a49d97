"""Starting Prism, Flink's job server and a Kafka broker on loopback, from what setup.sh cached."""

import json
import os
import re
import socket
import subprocess
import time
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from apache_beam.options.pipeline_options import PipelineOptions

CACHE = Path(os.environ.get("BEAM_LP_CACHE", Path.home() / ".cache/beam-lp"))
PRISM = CACHE / "bin/prism"
KAFKA_PASSWORD = "ab+cd/ef%41"
PLAIN_LOGIN = "org.apache.kafka.common.security.plain.PlainLoginModule"

_OPENS = [
    f"--add-opens=java.base/java.{name}=ALL-UNNAMED"
    for name in ("lang", "nio", "util", "io", "util.concurrent")
]
_HOSTS = ["jobmanager.bind-host", "jobmanager.rpc.address", "rest.address", "rest.bind-address"]
_HOSTS += ["taskmanager.bind-host", "taskmanager.host"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what, seconds=120):
    """Gives the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.2)
    return value


def _is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def _server(command, port, log):
    with log.open("w") as output:
        # The class path has Google's client libraries. They must not ask if this is their cloud.
        environment = os.environ | {"NO_GCE_CHECK": "true"}
        process = subprocess.Popen(command, stdout=output, stderr=output, env=environment)
    try:
        wait_until(lambda: _is_open(port) or process.poll() is not None, log.name)
        assert process.poll() is None, log.read_text()[-3000:]
        yield f"localhost:{port}"
    finally:
        process.kill()
        process.wait()


def java(jars, folder, main, *arguments):
    # No guard in Python sees Java's sockets. With this file, it can resolve only loopback.
    (folder / "hosts").write_text(f"127.0.0.1 localhost {socket.gethostname()}\n")
    options = [
        f"-Djdk.net.hosts.file={folder}/hosts",
        "-Xmx3g",
        "-XX:+UseSerialGC",
        f"-Djava.io.tmpdir={folder}",
        "-Djava.net.preferIPv4Stack=true",
    ]
    return ["java", *_OPENS, *options, "-cp", f"{CACHE / jars}/*", main, *arguments]


def prism(folder):
    port = free_port()
    return _server([PRISM, f"--job_port={port}", "--serve_http=false"], port, folder / "prism.log")


def flink(folder):
    """A job server with the cluster in its own process. Checkpoints go to `folder`."""
    port = free_port()
    settings = dict.fromkeys(_HOSTS, "localhost") | {
        "rest.bind-port": 0,
        "state.checkpoints.dir": f"file://{folder}/checkpoints",
        "state.checkpoints.num-retained": 2,
    }
    (folder / "flink-conf.yaml").write_text("".join(f"{k}: {v}\n" for k, v in settings.items()))
    command = java(
        "flink",
        folder,
        "org.apache.beam.runners.flink.FlinkJobServerDriver",
        *["--job-host=localhost", f"--job-port={port}", "--artifact-port=0", "--expansion-port=0"],
        *[
            "--flink-master=[local]",
            f"--flink-conf-dir={folder}",
            f"--artifacts-dir={folder}/staged",
        ],
    )
    return _server(command, port, folder / "flink.log")


def stop_with_savepoint(log, folder):
    """Stops the job that Flink's job server began last, and gives its savepoint's path."""
    port = re.findall(r"Rest endpoint listening at \S+:(\d+)", log.read_text())[-1]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(path, body=None):
        data = None if body is None else json.dumps(body).encode()
        with opener.open(f"http://127.0.0.1:{port}/jobs{path}", data, timeout=60) as answer:
            return json.load(answer)

    (job,) = ask("")["jobs"]
    skipped = len(log.read_text())
    ask(f"/{job['id']}/savepoints", {"target-directory": f"file://{folder}", "cancel-job": True})
    # The cluster ends with its job, so it cannot be asked how that went.
    ended = f"Job {job['id']} reached terminal state CANCELED"
    wait_until(lambda: ended in log.read_text()[skipped:], "the savepoint")
    (metadata,) = folder.glob("*/_metadata")
    return f"file://{metadata.parent}"


@contextmanager
def restoring(log, savepoint):
    """Jobs begin at the savepoint. With the cluster in its process, Beam ignores its own flag."""
    path = log.with_name("flink-conf.yaml")
    settings, skipped = path.read_text(), len(log.read_text())
    path.write_text(f"{settings}execution.savepoint.path: {savepoint}\n")
    try:
        yield
    finally:
        path.write_text(settings)
    assert re.search(r"Starting job \w+ from savepoint", log.read_text()[skipped:])


def kafka_expansion(folder):
    """Expands Kafka's reader to run inside Flink's own process, which has its classes."""
    port, (stand_in,) = free_port(), (CACHE / "flink").glob("beam-sdks-java-io-kafka-*.jar")
    command = java(
        "flink",
        folder,
        "org.apache.beam.sdk.expansion.service.ExpansionService",
        *[str(port), "--defaultEnvironmentType=EMBEDDED", "--experiments=use_deprecated_read"],
        f"--filesToStage={stand_in}",
    )
    return _server(command, port, folder / "expansion.log")


class Broker(ExitStack):
    """A Kafka broker. After a restart it has the same addresses and records.

    At `login_address` it takes only the user "reader", with `KAFKA_PASSWORD`.
    """

    def __init__(self, command, port, login_port, log):
        super().__init__()
        self.address, self.login_address = f"localhost:{port}", f"localhost:{login_port}"
        self._arguments = command, port, log

    def __enter__(self):
        self.start()
        return self

    def start(self):
        self.enter_context(_server(*self._arguments))

    def kill(self):
        self.close()


def kafka(folder):
    port, control, login = free_port(), free_port(), free_port()
    ports = {"PLAINTEXT": port, "CONTROLLER": control, "SASL_PLAINTEXT": login}
    users = f'{PLAIN_LOGIN} required user_reader="{KAFKA_PASSWORD}";'
    settings = {
        "process.roles": "broker,controller",
        "node.id": 1,
        "controller.quorum.voters": f"1@127.0.0.1:{control}",
        "controller.listener.names": "CONTROLLER",
        "listeners": ",".join(f"{name}://127.0.0.1:{number}" for name, number in ports.items()),
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,"
        "SASL_PLAINTEXT:SASL_PLAINTEXT",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": users,
        "log.dirs": folder / "log",
        "log.retention.ms": -1,
        "num.partitions": 2,
        "broker.session.timeout.ms": 3000,  # A killed broker cannot register again until then.
        "broker.heartbeat.interval.ms": 500,
        "offsets.topic.num.partitions": 1,
        "offsets.topic.replication.factor": 1,
    }
    path = folder / "kafka.properties"
    path.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    storage = java(
        "kafka", folder, "kafka.tools.StorageTool", "format", "-t", "A" * 21 + "Q", "-c", path
    )
    subprocess.run(storage, check=True, capture_output=True)
    return Broker(java("kafka", folder, "kafka.Kafka", path), port, login, folder / "kafka.log")


def flags_for(endpoint, *more):
    """Beam's options for a job server, with the workers in this process."""
    common = ["--runner=PortableRunner", "--environment_type=LOOPBACK", "--parallelism=2"]
    return [*common, f"--job_endpoint={endpoint}", "--sdk_location=container", *more]


def options_for(endpoint, *more):
    return PipelineOptions(flags_for(endpoint, *more))


@contextmanager
def running(pipeline):
    """A job that does not end by itself."""
    job = pipeline.run()
    try:
        yield job
    finally:
        job.cancel()
        with suppress(RuntimeError):  # It reports the cancelling, and then stops the workers.
            job.wait_until_finish()
