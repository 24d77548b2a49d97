#!/usr/bin/env bash
# Puts Prism, Flink, Kafka, Debezium and a Python that matches them, with an S3 server, in the cache
# folder. Each is put there once.
# It needs Go, Java 17 and Maven. The first run downloads about 1 GB. The tests also need
# PostgreSQL's server programs.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
cache=$1
# The newest release whose Flink runner, harness and expansion service could all be had from Maven.
beam=2.77.0
prism=v2.76.0

mkdir -p "$cache"
# Runs a command unless it has already succeeded with the same words and the same file.
once() {
  local stamp
  stamp=$cache/.$(cat "$1" <(echo "${@:2}") | cksum | tr ' ' -)
  [ -e "$stamp" ] || { "${@:2}" && touch "$stamp"; }
}
jars() {
  rm -rf "${cache:?}/$1"
  mvn --batch-mode --quiet --file "$here/$1.xml" -Dbeam="$2" dependency:copy-dependencies \
    -DincludeScope=runtime -DoutputDirectory="$cache/$1"
}

once /dev/null env GOBIN="$cache/bin" go install "github.com/apache/beam/sdks/v2/go/cmd/prism@$prism"
once "$here/flink.xml" jars flink $beam
once "$here/kafka.xml" jars kafka $beam
once "$here/debezium.xml" jars debezium $beam
[ -x "$cache/venv/bin/python" ] || "${PYTHON:-python3}" -m venv "$cache/venv"
# beam-lp itself is not installed: the suite runs the checkout that it lies in.
once "$here/../../pyproject.toml" "$cache/venv/bin/python" -m pip install --quiet --no-compile \
  "apache-beam[gcp]==$beam" adbc-driver-postgresql boto3 cloudpickle hypothesis jinja2 \
  kafka-python "moto[server]" numba pytest scipy tqdm
