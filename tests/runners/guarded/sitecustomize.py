"""With this folder on PYTHONPATH, Python can neither look up nor reach another host."""

import sys

LOOPBACK = ("localhost", "127.0.0.1", "::1")


def _guard(event, arguments):
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    else:
        return
    if host not in LOOPBACK:
        raise PermissionError(f"a test may not reach {host}")


sys.addaudithook(_guard)
