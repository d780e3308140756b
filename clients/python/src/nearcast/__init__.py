"""The client of the Nearcast vector database. Start with `connect` or `connect_async`."""

from nearcast import types
from nearcast._aio.client import AsyncClient, connect_async
from nearcast._aio.collection import AsyncCollection
from nearcast._aio.memory import AsyncMemory
from nearcast._errors import (
    AbortedError,
    AlreadyExistsError,
    DataLossError,
    DeadlineExceededError,
    FailedPreconditionError,
    InvalidArgumentError,
    NearcastError,
    NotFoundError,
    PermissionDeniedError,
    ResourceExhaustedError,
    UnauthenticatedError,
    UnavailableError,
)
from nearcast._generated.blocking.client import Client, connect
from nearcast._generated.blocking.collection import Collection
from nearcast._generated.blocking.memory import Memory

__all__ = [
    "AbortedError",
    "AlreadyExistsError",
    "AsyncClient",
    "AsyncCollection",
    "AsyncMemory",
    "Client",
    "Collection",
    "DataLossError",
    "DeadlineExceededError",
    "FailedPreconditionError",
    "InvalidArgumentError",
    "Memory",
    "NearcastError",
    "NotFoundError",
    "PermissionDeniedError",
    "ResourceExhaustedError",
    "UnauthenticatedError",
    "UnavailableError",
    "connect",
    "connect_async",
    "types",
]
