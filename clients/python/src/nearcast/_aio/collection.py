from __future__ import annotations

from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from typing import Any

from typing_extensions import Unpack

from nearcast import types as t
from nearcast._aio.caller import AsyncCaller
from nearcast._aio.catalog import AsyncTenants
from nearcast._batches import batches, is_empty, renumber, require_one_selector, rows
from nearcast._errors import InvalidArgumentError, NearcastError
from nearcast._generated import rpcs
from nearcast._rpc import Rpc


class AsyncCollection:
    """The points of a collection, or of one of its tenants."""

    def __init__(self, caller: AsyncCaller, name: str, tenant: str | int | None) -> None:
        self._caller = caller
        self._name = name
        self._searched = None if tenant is None else [tenant]
        self._scope: dict[str, Any] = {"collection": name, "tenant": tenant}
        self.tenants = AsyncTenants(caller, name)

    async def upsert(
        self,
        points: Iterable[t.PointInput] | None = None,
        *,
        ids: t.Ids | None = None,
        vectors: t.Matrix | None = None,
        payloads: Sequence[Mapping[str, Any] | None] | None = None,
        batch_size: int = 1000,
        **options: Unpack[t.WriteOptions],
    ) -> t.UpsertResponse:
        """Creates or replaces `points`, or one point for each row of `ids`, `vectors` and `payloads`.

        More than 4 MiB or `batch_size` points go as several requests, one after the other. If one fails, the
        error's `written` says how many points the earlier ones stored.
        """
        if points is None and ids is not None:
            points = rows(ids, vectors, payloads)
        elif points is None or any(column is not None for column in (ids, vectors, payloads)):
            raise InvalidArgumentError("give either points, or ids with vectors and payloads")
        versions = await self._write(rpcs.Upsert, batches("PointInput", points, batch_size), options)
        return t.UpsertResponse(upserted=len(versions), versions=versions)

    async def update(
        self, points: Iterable[t.PointUpdate], *, batch_size: int = 1000, **options: Unpack[t.WriteOptions]
    ) -> t.UpdateResponse:
        """Changes points that exist. A `payload` is a JSON merge patch. Many are sent as `upsert` does."""
        versions = await self._write(rpcs.Update, batches("PointUpdate", points, batch_size), options)
        return t.UpdateResponse(updated=len(versions), versions=versions)

    async def get(self, ids: t.Ids, **options: Unpack[t.GetOptions]) -> list[t.Point]:
        """Returns the points that exist, in the order asked."""
        if is_empty(ids):
            return []
        return (await self._caller.call(rpcs.Get, ids=ids, **self._scope, **options)).points

    async def delete(
        self,
        ids: t.Ids | None = None,
        *,
        filter: Mapping[str, Any] | None = None,
        all: bool = False,
        **options: Unpack[t.WriteOptions],
    ) -> int:
        """Deletes by exactly one of `ids`, `filter` and `all`, and returns how many points went."""
        require_one_selector(ids=ids, filter=filter, all=all)
        if is_empty(ids):
            return 0
        answer = await self._caller.call(
            rpcs.Delete, ids=ids, filter=filter, all=all, **self._scope, **options
        )
        return answer.deleted

    async def count(self, **options: Unpack[t.CountOptions]) -> int:
        """Counts exactly the points, or those that match a `filter`."""
        return (await self._caller.call(rpcs.Count, **self._scope, **options)).count

    async def count_values(self, path: str, **options: Unpack[t.CountValuesOptions]) -> t.CountValuesResponse:
        """Counts the points that have each value of a payload field, the most frequent first."""
        return await self._caller.call(rpcs.CountValues, path=path, **self._scope, **options)

    async def scroll(self, **options: Unpack[t.ScrollOptions]) -> AsyncIterator[t.Point]:
        """Yields every point that matches, and reads `limit` of them at a time."""
        async for page in self._caller.pages(rpcs.Scroll, **self._scope, **options):
            for point in page.points:
                yield point

    async def scroll_page(self, cursor: str = "", **options: Unpack[t.ScrollOptions]) -> t.ScrollResponse:
        """Returns one page, and the `next_cursor` to go on from. That is empty on the last page."""
        return await self._caller.call(rpcs.Scroll, cursor=cursor, **self._scope, **options)

    async def search(
        self, vector: t.Vector | None = None, **options: Unpack[t.SearchOptions]
    ) -> t.SearchResponse:
        """Ranks points by `vector`, `vectors`, `text`, `sparse`, or several of them.

        It searches this object's tenant, unless `tenants` names others.
        """
        return await self._caller.call(
            rpcs.Search, collection=self._name, vector=vector, **self._with_tenants(options)
        )

    async def search_batch(
        self, searches: Iterable[t.SearchInput | t.Vector], **options: Unpack[t.SearchOptions]
    ) -> list[t.SearchResponse]:
        """Runs many searches in one call: the rows of a matrix, or dicts that add to the shared options."""
        shared = dict(options)
        timeout: Any = shared.pop("timeout", None)
        requests = [
            self._with_tenants({**shared, **(search if isinstance(search, Mapping) else {"vector": search})})
            for search in searches
        ]
        if not requests:
            return []
        answer = await self._caller.call(
            rpcs.SearchBatch, collection=self._name, searches=requests, timeout=timeout
        )
        return answer.results

    def _with_tenants(self, search: Mapping[str, Any]) -> Mapping[str, Any]:
        return {**search, "tenants": self._searched} if search.get("tenants") is None else search

    async def _write(self, rpc: Rpc[Any], parts: Iterable[list[Any]], options: t.WriteOptions) -> list[int]:
        versions: list[int] = []
        request_id = options.get("request_id")
        try:
            for points in parts:
                if request_id and versions:
                    options = {**options, "request_id": f"{request_id}/{len(versions)}"}
                try:
                    answer = await self._caller.call(rpc, points=points, **self._scope, **options)
                except NearcastError as error:
                    renumber(error, len(versions))
                    raise
                versions += answer.versions
        except NearcastError as error:
            if versions:
                error.written = len(versions)
                error.args = (f"{error} (the first {len(versions)} points are stored)",)
            raise
        return versions
