"""A vector store for LangChain. It needs the extra `langchain`."""

from __future__ import annotations

import asyncio
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import VectorStore
from langchain_core.vectorstores.utils import maximal_marginal_relevance
from typing_extensions import Self

from nearcast import Client, InvalidArgumentError
from nearcast import types as t
from nearcast._documents import Documents, text_and_metadata

__all__ = ["NearcastVectorStore"]


class NearcastVectorStore(VectorStore):
    """Documents in a collection, which the first write creates with `settings`.

    Searches take `filter`, in MongoDB's syntax over the metadata, `hybrid=True` to match the query's words
    too, and the other options of `Collection.search`. A higher score is better.

    The asynchronous methods await the embeddings, and call the server from a thread.
    """

    def __init__(
        self,
        embedding: Embeddings,
        *,
        client: Client,
        collection: str,
        tenant: str | None = None,
        include_shared: bool = False,
        settings: t.CreateCollectionOptions | None = None,
    ) -> None:
        self._embedding = embedding
        self._documents = Documents(client, collection, tenant, include_shared, settings)

    @property
    def embeddings(self) -> Embeddings:
        return self._embedding

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> Self:
        store = cls(embedding, **kwargs)
        store.add_texts(texts, metadatas, ids=ids)
        return store

    @classmethod
    async def afrom_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> Self:
        store = cls(embedding, **kwargs)
        await store.aadd_texts(texts, metadatas, ids=ids)
        return store

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        texts = list(texts)
        ids, payloads = _rows(texts, metadatas, ids)
        if texts:
            self._documents.add(ids, self._embedding.embed_documents(texts), payloads)
        return ids

    async def aadd_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        texts = list(texts)
        ids, payloads = _rows(texts, metadatas, ids)
        if texts:
            vectors = await self._embedding.aembed_documents(texts)
            await asyncio.to_thread(self._documents.add, ids, vectors, payloads)
        return ids

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        return [_document(point) for point in self._documents.get(ids)]

    def delete(self, ids: list[str] | None = None, **kwargs: Any) -> bool:
        """Deletes by exactly one of `ids`, `filter` and `all=True`."""
        self._documents.delete(ids=ids, **_over_metadata(kwargs))
        return True

    def similarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        return [document for document, _ in self.similarity_search_with_score(query, k, **kwargs)]

    async def asimilarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        return [document for document, _ in await self.asimilarity_search_with_score(query, k, **kwargs)]

    def similarity_search_with_score(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        vector = self._embedding.embed_query(query)
        return self.similarity_search_with_score_by_vector(vector, k, **_with_words(query, kwargs))

    async def asimilarity_search_with_score(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        vector = await self._embedding.aembed_query(query)
        search = self.similarity_search_with_score_by_vector
        return await asyncio.to_thread(search, vector, k, **_with_words(query, kwargs))

    def similarity_search_by_vector(self, embedding: t.Vector, k: int = 4, **kwargs: Any) -> list[Document]:
        return [found for found, _ in self.similarity_search_with_score_by_vector(embedding, k, **kwargs)]

    def similarity_search_with_score_by_vector(
        self, embedding: t.Vector, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        return [(_document(hit), hit.score) for hit in self._search(embedding, k, **kwargs)]

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        return self.max_marginal_relevance_search_by_vector(
            self._embedding.embed_query(query), k, fetch_k, lambda_mult, **_with_words(query, kwargs)
        )

    async def amax_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        return await self.amax_marginal_relevance_search_by_vector(
            await self._embedding.aembed_query(query), k, fetch_k, lambda_mult, **_with_words(query, kwargs)
        )

    def max_marginal_relevance_search_by_vector(
        self, embedding: t.Vector, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        hits = self._search(embedding, max(k, fetch_k), with_vector=True, **kwargs)
        vectors: list[Any] = [hit.vector for hit in hits]
        chosen = maximal_marginal_relevance(np.asarray(embedding), vectors, lambda_mult, k)
        return [_document(hits[at]) for at in chosen]

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        # Only a negative similarity, or a dot product of long vectors, lies outside LangChain's range.
        return lambda score: min(max(score, 0.0), 1.0)

    def _search(self, vector: t.Vector, k: int, **options: Any) -> list[t.Hit]:
        if "score_threshold" in options:
            options["min_score"] = options.pop("score_threshold")
        return self._documents.search(vector, k=k, **_over_metadata(options))


def _rows(
    texts: list[str], metadatas: Sequence[dict[str, Any]] | None, ids: Sequence[str | None] | None
) -> tuple[list[str], list[dict[str, Any]]]:
    for name, column in {"metadatas": metadatas, "ids": ids}.items():
        if column and len(column) != len(texts):
            raise InvalidArgumentError(f"{name} has {len(column)} entries, but there are {len(texts)} texts")
    return (
        [str(uuid.uuid4()) if given is None else given for given in ids or [None] * len(texts)],
        [{"text": text, "metadata": metadatas[at] if metadatas else {}} for at, text in enumerate(texts)],
    )


def _document(found: t.Point | t.Hit) -> Document:
    text, metadata = text_and_metadata(found.payload)
    return Document(id=found.id, page_content=text, metadata=metadata)


def _with_words(query: str, options: dict[str, Any]) -> dict[str, Any]:
    if not options.pop("hybrid", False):
        return options
    # These weights keep scores between 0 and 1, as relevance must be.
    return {"text": query, "fusion": {"strategy": "relative_score", "weights": [0.5, 0.5]}, **options}


def _over_metadata(options: dict[str, Any]) -> dict[str, Any]:
    return {**options, "filter": _prefixed(options.get("filter"))}


def _prefixed(filter: Any) -> Any:
    """What is malformed is passed on, for the server to name."""
    if isinstance(filter, (list, tuple)):
        return [_prefixed(part) for part in filter]
    if not isinstance(filter, Mapping):
        return filter
    return dict(
        (key, _prefixed(value)) if str(key).startswith("$") else (f"metadata.{key}", value)
        for key, value in filter.items()
    )
