#!/usr/bin/env bash
# Runs the Python that setup.sh made, on this checkout.
set -euo pipefail
cd "$(dirname "$0")/../.."
# Beam starts a worker process as plain `python`.
export PATH="${BEAM_LP_CACHE:-$HOME/.cache/beam-lp}/venv/bin:$PATH"
# Google's client libraries are installed, in Python and in Java. They must not ask whether this
# machine is in their cloud.
export PYTHONPATH=$PWD OPENBLAS_NUM_THREADS=1 NO_GCE_CHECK=true
exec python "$@"
