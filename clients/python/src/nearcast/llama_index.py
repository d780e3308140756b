"""A vector store for LlamaIndex. It needs the extra `llama-index`."""

from __future__ import annotations

import asyncio
import json
from collections.abc import Sequence
from typing import Any

from llama_index.core.bridge.pydantic import PrivateAttr
from llama_index.core.indices.query.embedding_utils import get_top_k_mmr_embeddings
from llama_index.core.schema import BaseNode, MetadataMode, TextNode
from llama_index.core.vector_stores.types import (
    BasePydanticVectorStore,
    MetadataFilters,
    VectorStoreQuery,
    VectorStoreQueryMode,
    VectorStoreQueryResult,
)
from llama_index.core.vector_stores.utils import metadata_dict_to_node, node_to_metadata_dict

from nearcast import Client, InvalidArgumentError
from nearcast import types as t
from nearcast._documents import Documents, text_and_metadata
from nearcast._llama_filters import to_filter

__all__ = ["NearcastVectorStore"]

INDEXED_PATHS = ("node_id", "ref_doc_id")
MMR_CANDIDATES_PER_HIT = 4


class NearcastVectorStore(BasePydanticVectorStore):
    """Nodes in a collection, which the first write creates with `settings`.

    A retriever's `vector_store_kwargs` are options of `Collection.search`. The asynchronous methods call
    the server from a thread.
    """

    stores_text: bool = True
    _documents: Documents = PrivateAttr()

    def __init__(
        self,
        *,
        client: Client,
        collection: str,
        tenant: str | None = None,
        include_shared: bool = False,
        settings: t.CreateCollectionOptions | None = None,
    ) -> None:
        super().__init__(stores_text=True)
        self._documents = Documents(client, collection, tenant, include_shared, settings, INDEXED_PATHS)

    @classmethod
    def class_name(cls) -> str:
        return "NearcastVectorStore"

    @property
    def client(self) -> Client:
        return self._documents.client

    def add(self, nodes: Sequence[BaseNode], **kwargs: Any) -> list[str]:
        ids = [node.node_id for node in nodes]
        self._documents.add(ids, [node.get_embedding() for node in nodes], [_payload(node) for node in nodes])
        return ids

    def get_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None
    ) -> list[BaseNode]:
        """Returns the nodes that meet both arguments, with their embeddings."""
        if node_ids is not None and filters is None:
            points = self._documents.get(node_ids, with_vector=True)
        else:
            points = self._documents.scroll(filter=_selection(filters, node_ids), with_vector=True)
        return [_node(point) for point in points]

    def delete(self, ref_doc_id: str, **delete_kwargs: Any) -> None:
        """Deletes the nodes of a document."""
        self._documents.delete(filter={"ref_doc_id": {"$in": [ref_doc_id]}})

    def delete_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None, **delete_kwargs: Any
    ) -> None:
        """Deletes the nodes that meet both arguments. Without any condition it deletes nothing."""
        if node_ids is not None and filters is None:
            self._documents.delete(ids=node_ids)
        elif selection := _selection(filters, node_ids):
            self._documents.delete(filter=selection)

    def clear(self) -> None:
        """Deletes every node of the tenant, or of a collection without tenants. The collection stays."""
        self._documents.delete(all=True)

    def query(self, query: VectorStoreQuery, **kwargs: Any) -> VectorStoreQueryResult:
        threshold = kwargs.pop("mmr_threshold", query.mmr_threshold)
        # Here an empty list is no limit: an index passes one for a store that keeps its own nodes.
        selection = _selection(query.filters, query.node_ids or None, query.doc_ids or None)
        if own := kwargs.pop("filter", None):
            selection = {"$and": [selection or {}, own]}
        hits = self._documents.search(**{**_search(query), **kwargs}, filter=selection)
        scores = [hit.score for hit in hits]
        if query.mode == VectorStoreQueryMode.MMR:
            scores, chosen = get_top_k_mmr_embeddings(
                query.query_embedding or [],
                [hit.vector.tolist() for hit in hits],
                similarity_top_k=query.similarity_top_k,
                mmr_threshold=threshold,
            )
            hits = [hits[at] for at in chosen]
        return VectorStoreQueryResult([_node(hit) for hit in hits], scores, [hit.id for hit in hits])

    async def async_add(self, nodes: Sequence[BaseNode], **kwargs: Any) -> list[str]:
        return await asyncio.to_thread(self.add, nodes, **kwargs)

    async def aget_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None
    ) -> list[BaseNode]:
        return await asyncio.to_thread(self.get_nodes, node_ids, filters)

    async def adelete(self, ref_doc_id: str, **delete_kwargs: Any) -> None:
        await asyncio.to_thread(self.delete, ref_doc_id, **delete_kwargs)

    async def adelete_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None, **delete_kwargs: Any
    ) -> None:
        await asyncio.to_thread(self.delete_nodes, node_ids, filters, **delete_kwargs)

    async def aclear(self) -> None:
        await asyncio.to_thread(self.clear)

    async def aquery(self, query: VectorStoreQuery, **kwargs: Any) -> VectorStoreQueryResult:
        return await asyncio.to_thread(self.query, query, **kwargs)


def _search(query: VectorStoreQuery) -> dict[str, Any]:
    mode, k = VectorStoreQueryMode(query.mode), query.similarity_top_k

    def needed(field: str) -> Any:
        value = getattr(query, field)
        if value is None:
            raise InvalidArgumentError(f"the mode {mode.value} needs {field}")
        return value

    def by_words(k: int) -> dict[str, Any]:
        return {"vector": None, "text": needed("query_str"), "text_mode": "keyword", "k": k}

    match mode:
        case VectorStoreQueryMode.DEFAULT:
            return {"vector": needed("query_embedding"), "k": k}
        case VectorStoreQueryMode.MMR:
            return {"vector": needed("query_embedding"), "k": k * MMR_CANDIDATES_PER_HIT, "with_vector": True}
        case VectorStoreQueryMode.TEXT_SEARCH | VectorStoreQueryMode.SPARSE:
            return by_words(query.sparse_top_k or k)
        case VectorStoreQueryMode.HYBRID:
            alpha = 0.5 if query.alpha is None else query.alpha
            if not 0 <= alpha <= 1:
                raise InvalidArgumentError(f"alpha: expected 0 (words only) to 1 (vectors only), not {alpha}")
            # A ranking of weight 0 would still bring its own hits.
            if alpha == 0:
                return by_words(query.hybrid_top_k or k)
            search = {"vector": needed("query_embedding"), "k": query.hybrid_top_k or k}
            if alpha < 1 and needed("query_str"):
                search["text"] = query.query_str
                search["fusion"] = {"strategy": "relative_score", "weights": [alpha, 1 - alpha]}
            return search
    raise InvalidArgumentError(f"Nearcast has no mode {mode.value}; use default, hybrid, text_search or mmr")


def _selection(
    filters: MetadataFilters | None, node_ids: list[str] | None, doc_ids: list[str] | None = None
) -> dict[str, Any] | None:
    selection = {} if filters is None else to_filter(filters)
    if node_ids is not None:
        selection["node_id"] = {"$in": node_ids}
    if doc_ids is not None:
        selection["ref_doc_id"] = {"$in": doc_ids}
    return selection or None


def _payload(node: BaseNode) -> dict[str, Any]:
    stored = node_to_metadata_dict(node, remove_text=True)
    content, node_type = stored.pop("_node_content"), stored.pop("_node_type")
    return {
        "text": node.get_content(MetadataMode.NONE),
        # LlamaIndex adds the document's id as `doc_id` and the like, over any value that the node has there.
        "metadata": {**stored, **json.loads(content)["metadata"]},
        "node_id": node.node_id,
        "ref_doc_id": node.ref_doc_id,
        "_node_content": content,
        "_node_type": node_type,
    }


def _node(found: t.Point | t.Hit) -> BaseNode:
    text, metadata = text_and_metadata(found.payload)
    node: BaseNode
    if "_node_content" in found.payload:
        node = metadata_dict_to_node(found.payload, text or None)
    else:
        node = TextNode(id_=found.id, text=text, metadata=metadata)
    if found.vector.size:
        node.embedding = found.vector.tolist()
    return node
