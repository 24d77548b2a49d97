#!/usr/bin/env bash
# Installs beam-lp as a user would, in new environments outside the checkout, and runs the command
# and the README's pipeline there: a wheel with the newest dependencies, to which each extra is then
# added; and the last commit by its git URL, with the oldest.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

printf 'account,amount\nann,5\nbob,9\nann,-2\nbob,-9\n' >payments.csv
# DirectRunner would download Prism. `make test-runners` runs this pipeline as it is written.
sed -n '/^```python/,/^```$/{/^```/d;s/DirectRunner/FnApiRunner/;p}' "$root/README.md" >pipeline.py
pip() { "$1/bin/python" -m pip --quiet --disable-pip-version-check "${@:2}"; }
expect() { [ "$1" = "$2" ] || { echo "expected $2, got $1" >&2 && exit 1; }; }
try() {
  export NUMBA_CACHE_DIR=$folder/$1/kernels
  expect "$(find "$1" -path '*/site-packages/beam_lp/py.typed' | wc -l)" 1
  expect "$("$1/bin/beam-lp" sample payments.csv --key account --delta amount --csv |
    tail -1 | cut -d, -f1,2)" '"ann",3'
  "$1/bin/beam-lp" heavy payments.csv --key account --delta amount --report "$1.html" >/dev/null
  expect "$(grep -c '<td>ann</td>' "$1.html")" 1 # The templates were installed.
  # Typed cells are compared where pandas is not installed.
  "$1/bin/python" -c 'import pyarrow as pa, pyarrow.parquet as pq
pq.write_table(pa.table({"id": [1], "price": [1.5], "tags": [["a"]]}), "table.parquet")'
  printf 'id,price,tags\n1.0,2.50,[a]\n' >export.csv
  expect "$("$1/bin/beam-lp" diff table.parquet export.csv --primary-key id --csv 2>/dev/null |
    tail -n +2)" '"1","edited","price","1.5","2.50",1,1'
  expect "$("$1/bin/python" pipeline.py)" "ann 3"
  echo "$("$1/bin/beam-lp" --version) runs from the $1, with $("$1/bin/python" -m pip freeze | grep ^apache)"
}

"${PYTHON:-python3}" -m venv wheel
# From a copy, so that nothing left by an earlier build gets in.
mkdir source && cp -r "$root"/{beam_lp,pyproject.toml,README.md} source
pip wheel wheel --no-deps --wheel-dir dist ./source
pip wheel install --no-compile dist/*.whl
try wheel
wheel/bin/python -I "$root/tests/install_extras.py" dist/*.whl "$root"

"${PYTHON:-python3}" -m venv repository
pip repository install --no-compile --constraint "$root/tests/oldest.txt" "git+file://$root"
try repository
