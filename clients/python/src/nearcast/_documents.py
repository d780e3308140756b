"""What both vector stores need of a collection.

A point has its text under `text` and its metadata under `metadata`, so each framework reads what the other,
or the JavaScript store, has written.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from nearcast import AlreadyExistsError, Client, InvalidArgumentError, NotFoundError
from nearcast import types as t

# The most that the server takes in one request.
IDS_AT_ONCE = 50_000


class Documents:
    """The first write creates the collection. Until then it reads as an empty one."""

    def __init__(
        self,
        client: Client,
        collection: str,
        tenant: str | None,
        include_shared: bool,
        settings: t.CreateCollectionOptions | None,
        keyword_paths: Iterable[str] = (),
    ) -> None:
        if not isinstance(client, Client):
            raise TypeError(f"client: expected what nearcast.connect() returns, not {type(client).__name__}")
        if include_shared and tenant is None:
            raise InvalidArgumentError("include_shared needs a tenant")
        self.client = client
        self._searched = [tenant, "$shared"] if include_shared else None
        self._name = collection
        self._points = client.collection(collection, tenant=tenant)
        given: dict[str, Any] = dict(settings or {})
        self._settings: dict[str, Any] = {
            "multi_tenant": tenant is not None,
            **given,
            "text_fields": _with_defaults(given.get("text_fields"), [{"path": "text"}]),
            "payload_indexes": _with_defaults(
                given.get("payload_indexes"), [{"path": path, "type": "keyword"} for path in keyword_paths]
            ),
        }

    def add(self, ids: Sequence[str], vectors: t.Matrix, payloads: Sequence[Mapping[str, Any]]) -> None:
        try:
            self._points.upsert(ids=ids, vectors=vectors, payloads=payloads)
        except NotFoundError as error:
            if error.written:
                raise
            settings: dict[str, Any] = {"dimension": len(vectors[0]), **self._settings}
            with suppress(AlreadyExistsError):
                self.client.collections.create(self._name, **settings)
            self._points.upsert(ids=ids, vectors=vectors, payloads=payloads)

    def search(self, vector: t.Vector | None, **options: Any) -> list[t.Hit]:
        options.setdefault("tenants", self._searched)
        with suppress(NotFoundError):
            return self._points.search(vector, **options).hits
        return []

    def get(self, ids: Sequence[str], **options: Any) -> list[t.Point]:
        with suppress(NotFoundError):
            return [point for part in _in_parts(ids) for point in self._points.get(part, **options)]
        return []

    def scroll(self, **options: Any) -> list[t.Point]:
        with suppress(NotFoundError):
            return list(self._points.scroll(limit=1000, **options))
        return []

    def delete(self, ids: Sequence[str] | None = None, **selector: Any) -> None:
        with suppress(NotFoundError):
            for part in _in_parts(ids) if ids else [ids]:
                self._points.delete(part, **selector)


def text_and_metadata(payload: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """A point that no vector store wrote has all its other fields as metadata."""
    others = dict(payload)
    text = others.pop("text") if isinstance(others.get("text"), str) else ""
    metadata = others.get("metadata")
    return text, metadata if isinstance(metadata, dict) else others


def _in_parts(ids: Sequence[str]) -> list[Sequence[str]]:
    return [ids[start : start + IDS_AT_ONCE] for start in range(0, len(ids), IDS_AT_ONCE)]


def _with_defaults(given: Iterable[Any] | None, defaults: list[dict[str, str]]) -> list[Any]:
    entries = list(given or ())
    paths = {entry.get("path") if isinstance(entry, Mapping) else entry for entry in entries}
    return entries + [entry for entry in defaults if entry["path"] not in paths]
