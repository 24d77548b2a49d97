"""Starting PostgreSQL on loopback, and Debezium's embedded engine beside it."""

import glob
import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

from tests.runners import engines

PASSWORD = "s3cr3t/+@%41 x"


def _program(name):
    """Debian keeps the server's programs out of the path."""
    found = sorted(glob.glob(f"/usr/lib/postgresql/*/bin/{name}")) or [shutil.which(name)]
    assert found[-1], "PostgreSQL's server is needed: apt-get install postgresql"
    return found[-1]


class Server:
    """The user "owner" needs no password. "reader" needs `PASSWORD`, and may read every table."""

    def __init__(self, port):
        self.port = port

    def address(self, table, user="owner"):
        return f"postgresql://{user}@127.0.0.1:{self.port}/postgres#{table}"

    def psql(self):
        options = ["-XAtq", "--set=ON_ERROR_STOP=1", "--host=127.0.0.1", f"--port={self.port}"]
        return [_program("psql"), *options, "--username=owner", "postgres"]

    def run(self, statements):
        """Gives what psql prints."""
        done = subprocess.run(self.psql(), input=statements, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def export(self, table, path):
        """PostgreSQL's own CSV."""
        Path(path).write_text(self.run(f"copy {table} to stdout with (format csv, header)"))


@contextmanager
def postgres(folder, *settings):
    """It refuses to run as root, so its files lie where another user can reach them."""
    port, user = engines.free_port(), "nobody" if os.geteuid() == 0 else None
    # Popen's own `user` would fork this process, and gRPC's threads can then crash the child.
    as_user = ["setpriv", f"--reuid={user}", "--clear-groups"] if user else []
    with tempfile.TemporaryDirectory(prefix="beam-lp-postgres-") as data:
        if user:
            shutil.chown(data, user)
        make = [_program("initdb"), "-N", "--username=owner", "--encoding=UTF8", "--locale=C", data]
        subprocess.run(as_user + make, check=True, capture_output=True, cwd=data)
        rules = ["host all reader 127.0.0.1/32 scram-sha-256", "host all owner 127.0.0.1/32 trust"]
        Path(data, "pg_hba.conf").write_text("\n".join(rules))
        fixed = ["listen_addresses=127.0.0.1", f"port={port}", "unix_socket_directories="]
        fixed += ["wal_level=logical", "fsync=off", "timezone=UTC"]
        command = [_program("postgres"), "-D", data, *[f"--{each}" for each in (*fixed, *settings)]]
        with (folder / "postgres.log").open("w") as log:
            process = subprocess.Popen(as_user + command, stdout=log, stderr=log, cwd=data)
        try:
            ready = [_program("pg_isready"), "-q", "--host=127.0.0.1", f"--port={port}", "-Uowner"]
            engines.wait_until(lambda: subprocess.run(ready).returncode == 0, "PostgreSQL")
            server = Server(port)
            server.run(f"create user reader password '{PASSWORD}' in role pg_read_all_data")
            yield server
        finally:
            process.send_signal(signal.SIGQUIT)
            process.wait()


class Connector:
    """Debezium on one table. Each message's value is a line of `path`, and goes to any `topic`."""

    def __init__(self, server, table, folder, topic=(), **more):
        self._server, self._folder, self._topic = server, folder, topic
        self.slot = f"slot_{uuid.uuid4().hex}"
        self.path = folder / f"{self.slot}.jsonl"
        self.path.touch()
        self.settings = {
            "name": self.slot,
            "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
            "offset.storage": "org.apache.kafka.connect.storage.FileOffsetBackingStore",
            "offset.storage.file.filename": folder / f"{self.slot}.offsets",
            "offset.flush.interval.ms": 0,
            "record.processing.threads": 1,
            "database.hostname": "127.0.0.1",
            "database.port": server.port,
            "database.user": "owner",
            "database.dbname": "postgres",
            "plugin.name": "pgoutput",
            "slot.name": self.slot,
            "topic.prefix": "shop",
            "table.include.list": f"public.{table}",
            "skipped.operations": "none",
            "poll.interval.ms": 50,
        } | {name.replace("_", "."): value for name, value in more.items()}

    @contextmanager
    def running(self, stores_offsets=True):
        """It ends as in a crash."""
        path, log = (self._folder / f"{self.slot}.{end}" for end in ("properties", "log"))
        settings = self.settings | {"stores.offsets": stores_offsets}
        path.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        source = Path(__file__).with_name("Feed.java")
        command = engines.java("debezium", self._folder, source, path, self.path, *self._topic)
        with log.open("w") as output:
            process = subprocess.Popen(command, stdout=output, stderr=output)
        try:
            engines.wait_until(
                lambda: "Processing messages" in log.read_text() or process.poll() is not None,
                "Debezium",
            )
            assert process.poll() is None, log.read_text()[-3000:]
            yield self
        finally:
            process.kill()
            process.wait()

    def wait_for(self, text):
        engines.wait_until(lambda: text in self.path.read_text(), f"a message with {text}")
