"""Each service's library has errors of its own. These become the errors of a local file."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from beam_lp.files.errors import InputError, TemporaryInputError

_ERRNOS = {401: errno.EACCES, 403: errno.EACCES, 404: errno.ENOENT}
_BUSY = (408, 429)
# The base classes of a failed connection. They go by name, since their libraries are optional.
_CONNECTION_ERRORS = {
    *("ConnectionError", "TimeoutError"),  # Python's, and the first is also botocore's.
    *("CredentialRetrievalError", "HTTPClientError", "IncompleteReadError"),  # botocore
    *("ChunkedEncodingError", "ProtocolError", "Timeout"),  # requests and urllib3
    *("RetryError", "TransportError"),  # Google
    *("ServiceRequestError", "ServiceResponseError"),  # Azure
}


@contextmanager
def translating(path: str) -> Iterator[None]:
    """Raises a TemporaryInputError if another try may succeed, and otherwise an OSError."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as raised:
        error = _innermost(raised)
        message = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if is_temporary(error):
            raise TemporaryInputError(f"the service is not available: {message}") from raised
        number = _ERRNOS.get(status_of(error) or 0) or getattr(error, "errno", None) or errno.EIO
        raise OSError(number, message, path) from raised


def is_temporary(error: BaseException) -> bool:
    if status := status_of(error):
        return status in _BUSY or status >= 500
    return any(kind.__name__ in _CONNECTION_ERRORS for kind in type(error).__mro__)


def status_of(error: BaseException) -> int | None:
    """The HTTP status of a service's answer, if there was one."""
    if isinstance(response := getattr(error, "response", None), dict):  # botocore
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    statuses = (getattr(error, name, None) for name in ("code", "status_code"))
    return next((status for status in statuses if isinstance(status, int)), None)


def _innermost(error: BaseException) -> BaseException:
    """Beam wraps errors in a BeamIOError, which holds one for each path."""
    details = getattr(error, "exception_details", None)
    inner = next(iter(details.values()), None) if isinstance(details, dict) else None
    return _innermost(inner) if isinstance(inner, BaseException) else error
