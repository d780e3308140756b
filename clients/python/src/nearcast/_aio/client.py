from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from typing_extensions import Self, Unpack

from nearcast import types as t
from nearcast._aio.administration import AsyncBackups, AsyncCluster, AsyncKeys
from nearcast._aio.caller import AsyncCaller
from nearcast._aio.catalog import AsyncCollections
from nearcast._aio.collection import AsyncCollection
from nearcast._aio.memory import AsyncMemory
from nearcast._aio.query import run_query
from nearcast._transport import AsyncTransport, Endpoint


class AsyncClient:
    """A connection to a server, from `connect_async`. One can serve all threads and tasks."""

    def __init__(self, caller: AsyncCaller) -> None:
        self._caller = caller
        self.collections = AsyncCollections(caller)
        self.cluster = AsyncCluster(caller)
        self.backups = AsyncBackups(caller)
        self.keys = AsyncKeys(caller)

    def collection(self, name: str, *, tenant: str | int | None = None) -> AsyncCollection:
        """The points and edges of a collection, or of one of its tenants. This makes no call."""
        return AsyncCollection(self._caller, name, tenant)

    def memory(self, collection: str, tenant: str | int) -> AsyncMemory:
        """What an agent knows of one user. This makes no call."""
        return AsyncMemory(self._caller, collection, tenant)

    async def query(
        self,
        statement: str,
        params: Mapping[str, Any] | None = None,
        *,
        collection: str | None = None,
        tenant: str | int | None = None,
        **options: Unpack[t.QueryOptions],
    ) -> t.QueryResponse:
        """Runs a SELECT, or a MATCH on `collection`. `params` has the value of each `$name`.

        A `timeout` also takes the place of the server's 30 s, up to 120 s.
        """
        return await run_query(
            self._caller, statement, params, collection=collection, tenant=tenant, **options
        )

    async def close(self) -> None:
        await self._caller.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


def connect_async(
    address: str = "127.0.0.1:7420",
    *,
    api_key: str | None = None,
    tls: bool = False,
    ca: str | os.PathLike[str] | bytes | None = None,
    timeout: float = 30.0,
    retries: int = 6,
) -> AsyncClient:
    """Returns a client at once. It connects at its first call.

    Args:
        address: The server's gRPC port, as `host:port`.
        api_key: A key or a token, if the server has authentication on.
        tls: Encrypts the connection, and trusts gRPC's default authorities.
        ca: The authority to trust instead, as a PEM file's path or bytes. It implies `tls`.
        timeout: Seconds for each request with its retries.
        retries: How often a request is repeated while the server is unavailable or overloaded.
    """
    return AsyncClient(AsyncCaller(AsyncTransport(Endpoint(address, api_key, tls, ca)), timeout, retries))
