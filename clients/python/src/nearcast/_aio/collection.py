from __future__ import annotations

from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from typing import Any

from typing_extensions import Unpack

from nearcast import types as t
from nearcast._aio.caller import AsyncCaller
from nearcast._aio.catalog import AsyncTenants
from nearcast._aio.query import run_query
from nearcast._batches import batches, is_empty, renumber, require_one_selector, rows, several
from nearcast._edges import edge_fields, edge_key
from nearcast._errors import InvalidArgumentError, NearcastError
from nearcast._generated import rpcs
from nearcast._rpc import Result, Rpc


class AsyncCollection:
    """The points and edges of a collection, or of one of its tenants."""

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
        answers = await self._write(rpcs.Upsert, "PointInput", "points", points, batch_size, options)
        versions = [version for answer in answers for version in answer.versions]
        return t.UpsertResponse(upserted=len(versions), versions=versions)

    async def update(
        self, points: Iterable[t.PointUpdate], *, batch_size: int = 1000, **options: Unpack[t.WriteOptions]
    ) -> t.UpdateResponse:
        """Changes points that exist. A `payload` is a JSON merge patch. Many are sent as `upsert` does."""
        answers = await self._write(rpcs.Update, "PointUpdate", "points", points, batch_size, options)
        versions = [version for answer in answers for version in answer.versions]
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
        requests = [self._with_tenants({**shared, **_as_search(search)}) for search in searches]
        if not requests:
            return []
        answer = await self._caller.call(
            rpcs.SearchBatch, collection=self._name, searches=requests, timeout=timeout
        )
        return answer.results

    async def query(
        self, statement: str, params: Mapping[str, Any] | None = None, **options: Unpack[t.QueryOptions]
    ) -> t.QueryResponse:
        """Runs a SELECT or a MATCH on this collection. `params` has the value of each `$name`.

        A `timeout` also takes the place of the server's 30 s, up to 120 s.
        """
        return await run_query(self._caller, statement, params, **self._scope, **options)

    async def add_edges(
        self,
        edges: Iterable[t.EdgeInput | t.Edge],
        *,
        batch_size: int = 1000,
        **options: Unpack[t.WriteOptions],
    ) -> int:
        """Creates or replaces edges between points that exist, and returns their number.

        Many are sent as `upsert` does.
        """
        fields = map(edge_fields, several("edges", edges))
        answers = await self._write(rpcs.AddEdges, "Edge", "edges", fields, batch_size, options)
        return sum(answer.added for answer in answers)

    async def remove_edges(
        self, edges: Iterable[t.EdgeKey | t.Edge], **options: Unpack[t.WriteOptions]
    ) -> int:
        """Removes edges, whatever their properties, and returns how many there were."""
        keys = [edge_key(edge) for edge in several("edges", edges)]
        if not keys:
            return 0
        return (await self._caller.call(rpcs.RemoveEdges, edges=keys, **self._scope, **options)).removed

    async def list_edges(
        self, id: str | int | None = None, **options: Unpack[t.ListEdgesOptions]
    ) -> AsyncIterator[t.Edge]:
        """Yields every edge, or those of the point `id`, and reads `limit` of them at a time."""
        async for page in self._caller.pages(rpcs.ListEdges, id=id, **self._scope, **options):
            for edge in page.edges:
                yield edge

    async def list_edges_page(
        self, id: str | int | None = None, *, cursor: str = "", **options: Unpack[t.ListEdgesOptions]
    ) -> t.ListEdgesResponse:
        """Returns one page, and the `next_cursor` to go on from. That is empty on the last page."""
        return await self._caller.call(rpcs.ListEdges, id=id, cursor=cursor, **self._scope, **options)

    async def get_degrees(self, ids: t.Ids, **options: Unpack[t.GetDegreesOptions]) -> list[t.Degree]:
        """Counts the edges of the points that exist, in the order asked."""
        if is_empty(ids):
            return []
        return (await self._caller.call(rpcs.GetDegrees, ids=ids, **self._scope, **options)).degrees

    async def traverse(self, starts: t.Ids, **options: Unpack[t.TraverseOptions]) -> t.TraverseResponse:
        """Visits the points that can be reached from those of the ids `starts`."""
        return await self._caller.call(rpcs.Traverse, starts=starts, **self._scope, **options)

    async def search_graph(
        self, search: t.SearchInput | t.Vector, **options: Unpack[t.SearchGraphOptions]
    ) -> t.SearchGraphResponse:
        """Runs a search, given as a dict or a vector, and visits the points around its hits.

        The options are those of the traversal. The search has a `filter` of its own.
        """
        request = self._with_tenants(_as_search(search))
        return await self._caller.call(rpcs.SearchGraph, collection=self._name, search=request, **options)

    def _with_tenants(self, search: Mapping[str, Any]) -> Mapping[str, Any]:
        return {**search, "tenants": self._searched} if search.get("tenants") is None else search

    async def _write(
        self,
        rpc: Rpc[Result],
        message: str,
        field: str,
        items: Iterable[object],
        batch_size: int,
        options: t.WriteOptions,
    ) -> list[Result]:
        """Sends `items`, each a `message`, as the `field` of as many requests as it takes."""
        answers: list[Result] = []
        written = 0
        request: dict[str, Any] = {**options}
        try:
            for batch in batches(message, field, items, batch_size):
                request[field] = batch
                if written and (request_id := options.get("request_id")):
                    request["request_id"] = f"{request_id}/{written}"
                try:
                    answers.append(await self._caller.call(rpc, **self._scope, **request))
                except NearcastError as error:
                    renumber(error, field, written)
                    raise
                written += len(batch)
        except NearcastError as error:
            if written:
                error.written = written
                error.args = (f"{error} (the first {written} {field} are stored)",)
            raise
        return answers


def _as_search(search: t.SearchInput | t.Vector) -> Mapping[str, Any]:
    return search if isinstance(search, Mapping) else {"vector": search}
