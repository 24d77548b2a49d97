"""Moto's S3 server on loopback. It also counts what it serves, and fails when a test says so.

Run it with the port as its argument. A POST to /_faults sets the faults, and one to /_served gives
the counts since the last one.
"""

import json
import re
import sys
from collections import Counter

from moto.server import create_backend_app
from werkzeug import Request, Response, run_simple

_CHUNK_BYTES = 1 << 16


class Server:
    def __init__(self):
        self._s3, self._faults, self._served = create_backend_app("s3"), [], Counter()

    def __call__(self, environment, start):
        return self._response(Request(environment))(environment, start)

    def _response(self, request):
        if request.path == "/_faults":
            self._faults = json.loads(request.data)
            return Response("{}")
        if request.path == "/_served":
            served, self._served = self._served, Counter()
            return Response(json.dumps(served))
        fault = self._fault(f"{request.method} {request.full_path}")
        if isinstance(fault, int):
            request.get_data()
            return Response("<Error><Code>Planted</Code><Message>No</Message></Error>", fault)
        response = Response.from_app(self._s3, request.environ, buffered=True)
        if request.method == "GET" and not request.args:
            body = response.get_data()
            self._served["requests"] += 1
            response.response = self._counted(body[: len(body) // 2] if fault == "cut" else body)
        return response

    def _fault(self, line):
        """An HTTP status, "cut" for a body that ends early, or None."""
        for fault in self._faults:
            if re.search(fault["pattern"], line):
                fault["seen"] = fault.get("seen", 0) + 1
                if fault["after"] < fault["seen"] <= fault["after"] + fault["times"]:
                    return fault["answer"]
        return None

    def _counted(self, body):
        """A client that hangs up is not charged for the rest."""
        for start in range(0, len(body), _CHUNK_BYTES):
            chunk = body[start : start + _CHUNK_BYTES]
            self._served["bytes"] += len(chunk)
            yield chunk


if __name__ == "__main__":
    run_simple("127.0.0.1", int(sys.argv[1]), Server(), threaded=True)
