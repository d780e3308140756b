from __future__ import annotations

import builtins
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from typing import Any

from typing_extensions import Unpack

from nearcast import types as t
from nearcast._aio.caller import AsyncCaller
from nearcast._batches import is_empty, require_one_selector
from nearcast._generated import rpcs


class AsyncMemory:
    """What an agent knows of one user, who is a tenant of the collection."""

    def __init__(self, caller: AsyncCaller, collection: str, tenant: str | int) -> None:
        self._caller = caller
        self._scope: dict[str, Any] = {"collection": collection, "tenant": tenant}

    async def remember(
        self, memories: str | t.MemoryInput | Iterable[str | t.MemoryInput], **options: Unpack[t.WriteOptions]
    ) -> t.RememberResponse:
        """Stores one memory or many: all of them, or none. The first call creates the collection."""
        listed = [memories] if isinstance(memories, (str, Mapping)) else memories
        return await self._caller.call(rpcs.Remember, memories=listed, **self._scope, **options)

    async def recall(self, query: str = "", **options: Unpack[t.RecallOptions]) -> t.RecallResponse:
        """Returns the `k` memories that are most relevant to a query, and then the `recent` newest."""
        return await self._caller.call(rpcs.Recall, query=query, **self._scope, **options)

    async def get(self, ids: t.Ids, **options: Unpack[t.CallOptions]) -> builtins.list[t.MemoryRecord]:
        """Returns the memories that exist, in the order asked."""
        if is_empty(ids):
            return []
        return (await self._caller.call(rpcs.GetMemories, ids=ids, **self._scope, **options)).memories

    async def list(self, **options: Unpack[t.ListMemoriesOptions]) -> AsyncIterator[t.MemoryRecord]:
        """Yields every memory that matches, the newest first, and reads `limit` of them at a time."""
        async for page in self._caller.pages(rpcs.ListMemories, **self._scope, **options):
            for memory in page.memories:
                yield memory

    async def reinforce(self, id: str | int, *, success: bool, **options: Unpack[t.WriteOptions]) -> float:
        """Records how one use of a procedure ended, and returns its new confidence."""
        answer = await self._caller.call(rpcs.Reinforce, id=id, success=success, **self._scope, **options)
        return answer.confidence

    async def read_note(self, name: str, **options: Unpack[t.CallOptions]) -> t.MemoryRecord:
        """Reads a note whole. One that does not exist is a `NotFoundError`."""
        return (await self._caller.call(rpcs.ReadNote, name=name, **self._scope, **options)).note

    async def write_note(
        self, name: str, text: str, **options: Unpack[t.WriteNoteOptions]
    ) -> t.WriteNoteResponse:
        """Creates a note, or overwrites it whole."""
        return await self._caller.call(rpcs.WriteNote, name=name, text=text, **self._scope, **options)

    async def forget(
        self,
        ids: t.Ids | None = None,
        *,
        scopes: Sequence[str] | None = None,
        all: bool = False,
        **options: Unpack[t.ForgetOptions],
    ) -> int:
        """Deletes by exactly one of `ids`, `scopes` and `all`, and returns how many memories went."""
        require_one_selector(ids=ids, scopes=scopes, all=all)
        # To the server, no kinds means every kind.
        if is_empty(ids) or is_empty(scopes) or is_empty(options.get("kinds")):
            return 0
        answer = await self._caller.call(
            rpcs.Forget, ids=ids, scopes=scopes, all=all, **self._scope, **options
        )
        return answer.forgotten

    async def audit(self, **options: Unpack[t.ListAuditOptions]) -> AsyncIterator[t.AuditEntry]:
        """Yields the trail of changes, the newest first, and reads `limit` of them at a time."""
        async for page in self._caller.pages(rpcs.ListAudit, **self._scope, **options):
            for entry in page.entries:
                yield entry
