"""An RPC's bytes, and when to send them again."""

import math
import random
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from nearcast._codec import decode, encode, message_class
from nearcast._errors import InvalidArgumentError, NearcastError, ResourceExhaustedError, UnavailableError

MAX_REQUEST_BYTES = 64 * 2**20
MAX_REPLY_BYTES = 128 * 2**20
FIRST_BACKOFF_SECONDS = 0.1
LONGEST_BACKOFF_SECONDS = 2.0
# The server keeps a write's result for ten minutes. A later repeat could be applied a second time.
RETRY_WINDOW_SECONDS = 540.0

Result = TypeVar("Result")


@dataclass(frozen=True)
class Rpc(Generic[Result]):
    path: str
    request: str
    response: str

    def serialize(self, fields: Mapping[str, Any]) -> bytes:
        """A write gets a `request_id`, so that these bytes can be sent any number of times."""
        message = encode(self.request, fields)
        if getattr(message, "request_id", None) == "":
            message.request_id = uuid.uuid4().hex
        # A repeat from another process must have the same body, and maps have no order otherwise.
        data: bytes = message.SerializeToString(deterministic=True)
        if len(data) > MAX_REQUEST_BYTES:
            raise ResourceExhaustedError(f"the request has {len(data)} bytes, and the limit is 64 MiB")
        return data

    def parse(self, data: bytes) -> Result:
        result: Result = decode(message_class(self.response).FromString(data))
        return result


def checked_timeout(timeout: float) -> float:
    if not timeout > 0:
        raise InvalidArgumentError(f"timeout: expected seconds above 0, not {timeout}")
    return timeout


class Attempts:
    """The tries of one request, which share a deadline."""

    def __init__(self, timeout: float, retries: int) -> None:
        self._start = time.monotonic()
        self._timeout = checked_timeout(timeout)
        self._retries = retries
        self._backoff = FIRST_BACKOFF_SECONDS

    def time_left(self) -> float | None:
        return None if math.isinf(self._timeout) else self._timeout - (time.monotonic() - self._start)

    def delay_after(self, error: NearcastError) -> float | None:
        """Seconds to wait before the next try, or None if there is to be none."""
        if self._retries <= 0 or (error.retry_delay is None and not isinstance(error, UnavailableError)):
            return None
        delay = max(error.retry_delay or 0, self._backoff) * random.uniform(1, 1.25)
        if time.monotonic() - self._start + delay >= min(self._timeout, RETRY_WINDOW_SECONDS):
            return None
        self._retries -= 1
        self._backoff = min(2 * self._backoff, LONGEST_BACKOFF_SECONDS)
        return delay
