#!/usr/bin/env bash
# Runs the Python that setup.sh made, on this checkout. Where the system allows it, that is in a
# network of loopback alone: Java and gRPC open sockets that no guard in Python would see.
set -euo pipefail
cd "$(dirname "$0")/../.."
# Beam starts a worker process as plain `python`.
export PATH="${BEAM_LP_CACHE:-$HOME/.cache/beam-lp}/venv/bin:$PATH"
export PYTHONPATH=$PWD OPENBLAS_NUM_THREADS=1 NO_GCE_CHECK=true

# A new network's loopback is down. This is `ip link set lo up`, which may not be installed.
up='import fcntl, socket, struct; fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 0x41))'
for isolate in "unshare --net" "unshare --net --map-root-user"; do
  if $isolate true 2>/dev/null; then
    exec $isolate sh -c 'python -c "$0" && exec python "$@"' "$up" "$@"
  fi
done
exec python "$@"
