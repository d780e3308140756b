"""Collections and tenants, as opposed to their points."""

from __future__ import annotations

import builtins
from collections.abc import AsyncIterator

from typing_extensions import Unpack

from nearcast import types as t
from nearcast._aio.caller import AsyncCaller
from nearcast._errors import NotFoundError
from nearcast._generated import rpcs


class AsyncCollections:
    def __init__(self, caller: AsyncCaller) -> None:
        self._caller = caller

    async def create(self, name: str, **settings: Unpack[t.CreateCollectionOptions]) -> t.CollectionInfo:
        """Creates an empty collection. A name that is taken is an `AlreadyExistsError`."""
        return await self._caller.call(rpcs.CreateCollection, name=name, **settings)

    async def get(self, name: str, **options: Unpack[t.CallOptions]) -> t.CollectionInfo:
        """Returns the settings, the size, and the state of indexing and routing."""
        return await self._caller.call(rpcs.GetCollection, collection=name, **options)

    async def exists(self, name: str, **options: Unpack[t.CallOptions]) -> bool:
        try:
            await self.get(name, **options)
        except NotFoundError:
            return False
        return True

    async def list(self, **options: Unpack[t.CallOptions]) -> builtins.list[t.CollectionInfo]:
        return (await self._caller.call(rpcs.ListCollections, **options)).collections

    async def update(self, name: str, **changes: Unpack[t.UpdateCollectionOptions]) -> t.CollectionInfo:
        """Changes settings, and adds or drops indexes. What is left out stays."""
        return await self._caller.call(rpcs.UpdateCollection, collection=name, **changes)

    async def delete(self, name: str, **options: Unpack[t.WriteOptions]) -> None:
        """Drops a collection and all its points."""
        await self._caller.call(rpcs.DeleteCollection, collection=name, **options)

    async def optimize(self, name: str, **options: Unpack[t.CallOptions]) -> None:
        """Returns when graphs, cells and calibration are up to date, which also happens unasked."""
        await self._caller.job(rpcs.OptimizeCollection, collection=name, **options)

    async def embedders(self, **options: Unpack[t.CallOptions]) -> builtins.list[t.EmbedderInfo]:
        """Returns the server's embedders, which a collection's `embedder` may name."""
        return (await self._caller.call(rpcs.ListEmbedders, **options)).embedders


class AsyncTenants:
    def __init__(self, caller: AsyncCaller, collection: str) -> None:
        self._caller = caller
        self._collection = collection

    async def list(self, **options: Unpack[t.ListTenantsOptions]) -> AsyncIterator[t.Tenant]:
        """Yields every tenant, and reads `limit` of them at a time."""
        async for page in self._caller.pages(rpcs.ListTenants, collection=self._collection, **options):
            for tenant in page.tenants:
                yield tenant

    async def get(self, tenant: str, **options: Unpack[t.CallOptions]) -> t.Tenant:
        return await self._caller.call(rpcs.GetTenant, collection=self._collection, tenant=tenant, **options)

    async def update(self, tenant: str, **options: Unpack[t.UpdateTenantOptions]) -> t.Tenant:
        """Sets the tenant's own `quota`. Without one, the collection's applies again."""
        return await self._caller.call(
            rpcs.UpdateTenant, collection=self._collection, tenant=tenant, **options
        )

    async def delete(self, tenant: str, **options: Unpack[t.DeleteTenantOptions]) -> int:
        """Deletes the tenant, and returns how many points it had."""
        call = self._caller.job if options.get("purge") else self._caller.call
        return (await call(rpcs.DeleteTenant, collection=self._collection, tenant=tenant, **options)).deleted
