"""Bytes to a server and back. This is the only code that is written for both blocking and asyncio callers."""

import asyncio
import os
import re
import time
from pathlib import Path
from typing import Any

import grpc
import grpc.aio

from nearcast._errors import FailedPreconditionError, InvalidArgumentError, NearcastError, error_for
from nearcast._rpc import MAX_REPLY_BYTES, MAX_REQUEST_BYTES

CHANNEL_OPTIONS = [
    ("grpc.max_send_message_length", MAX_REQUEST_BYTES),
    ("grpc.max_receive_message_length", MAX_REPLY_BYTES),
    # By default gRPC waits up to two minutes before it tries a restarted server again.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # Ends a call without a deadline whose server has vanished.
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.http2.max_pings_without_data", 0),
]


class Endpoint:
    def __init__(
        self, address: str, api_key: str | None, tls: bool, ca: str | os.PathLike[str] | bytes | None
    ) -> None:
        if re.match(r"(https?|grpcs?)://", address):
            raise InvalidArgumentError(
                "address: expected the gRPC port as host:port, such as 127.0.0.1:7420; for TLS, pass tls=True"
            )
        # gRPC's own complaint would quote the key.
        if api_key is not None and not re.fullmatch(r"[!-~]+", api_key):
            raise InvalidArgumentError("api_key: expected ASCII characters, without spaces or line breaks")
        if ca is not None and not isinstance(ca, bytes):
            ca = Path(ca).read_bytes()
        if ca is not None and b"-----BEGIN CERTIFICATE-----" not in ca:
            raise InvalidArgumentError("ca: expected a certificate in PEM form")
        self.address = address
        self.metadata = (("authorization", f"Bearer {api_key}"),) if api_key else ()
        self.credentials = grpc.ssl_channel_credentials(ca) if tls or ca else None

    def open(self, module: Any) -> Any:
        if self.credentials is None:
            return module.insecure_channel(self.address, CHANNEL_OPTIONS)
        return module.secure_channel(self.address, self.credentials, CHANNEL_OPTIONS)


def _translate(failure: Any) -> NearcastError:
    error = error_for(failure.code().name, failure.details() or failure.code().name)
    for key, value in failure.trailing_metadata() or ():
        if key == "grpc-retry-pushback-ms" and value.isdigit():
            error.retry_delay = int(value) / 1000
    return error


class Transport:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._channel = endpoint.open(grpc)
        self._closed = False

    def send(self, path: str, request: bytes, timeout: float | None) -> bytes:
        if self._closed:
            raise FailedPreconditionError("the client is closed")
        try:
            reply: bytes = self._channel.unary_unary(path)(
                request, timeout=timeout, metadata=self._endpoint.metadata
            )
        except grpc.RpcError as failure:
            raise _translate(failure) from None
        return reply

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def close(self) -> None:
        self._closed = True
        self._channel.close()


class AsyncTransport:
    """A channel works on one event loop only, so each loop that calls gets its own."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._channels: dict[asyncio.AbstractEventLoop, Any] = {}
        self._closed = False

    async def send(self, path: str, request: bytes, timeout: float | None) -> bytes:
        if self._closed:
            raise FailedPreconditionError("the client is closed")
        loop = asyncio.get_running_loop()
        if loop not in self._channels:
            for ended in [other for other in list(self._channels) if other.is_closed()]:
                self._channels.pop(ended, None)
            self._channels[loop] = self._endpoint.open(grpc.aio)
        try:
            reply: bytes = await self._channels[loop].unary_unary(path)(
                request, timeout=timeout, metadata=self._endpoint.metadata
            )
        except grpc.RpcError as failure:
            raise _translate(failure) from None
        return reply

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def close(self) -> None:
        self._closed = True
        channel = self._channels.get(asyncio.get_running_loop())
        self._channels.clear()
        if channel is not None:
            await channel.close()
