"""One exception for each gRPC status that a caller can act on."""


class NearcastError(Exception):
    """A call failed, on the server or before it was sent."""

    code: str = "UNKNOWN"
    """The name of the gRPC status, such as `NOT_FOUND`."""
    retry_delay: float | None = None
    """After overload: the seconds that the server asks to wait."""
    written: int = 0
    """From a write that took several requests: how many of the first points or edges are stored."""


class InvalidArgumentError(NearcastError, ValueError):
    """The request is malformed or past a limit."""

    code = "INVALID_ARGUMENT"


class UnauthenticatedError(NearcastError):
    """The key is missing, wrong, expired or revoked."""

    code = "UNAUTHENTICATED"


class PermissionDeniedError(NearcastError):
    """The call is beyond the key's role or limits."""

    code = "PERMISSION_DENIED"


class NotFoundError(NearcastError):
    """There is no such collection, tenant, point, key or backup."""

    code = "NOT_FOUND"


class AlreadyExistsError(NearcastError):
    """The name is taken."""

    code = "ALREADY_EXISTS"


class FailedPreconditionError(NearcastError):
    """The server is not in the state that the call needs."""

    code = "FAILED_PRECONDITION"


class AbortedError(NearcastError):
    """`if_version` did not hold, or a backup was given up."""

    code = "ABORTED"


class ResourceExhaustedError(NearcastError):
    """Overload if it has a `retry_delay`. Otherwise a quota is used up, or a message is too large."""

    code = "RESOURCE_EXHAUSTED"


class DataLossError(NearcastError):
    """A shard's only replica, or a backup, is damaged."""

    code = "DATA_LOSS"


class UnavailableError(NearcastError):
    """The server or a shard cannot be reached. A write may have been applied."""

    code = "UNAVAILABLE"


class DeadlineExceededError(NearcastError, TimeoutError):
    """The timeout passed. A write may have been applied."""

    code = "DEADLINE_EXCEEDED"


_BY_CODE = {error.code: error for error in NearcastError.__subclasses__()}


def error_for(code: str, message: str) -> NearcastError:
    error = _BY_CODE.get(code, NearcastError)(message)
    error.code = code
    return error
