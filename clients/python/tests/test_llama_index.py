import random

import pytest
from llama_index.core import Document, StorageContext, VectorStoreIndex
from llama_index.core.embeddings import BaseEmbedding
from llama_index.core.node_parser import TokenTextSplitter
from llama_index.core.schema import NodeRelationship, RelatedNodeInfo, TextNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters, VectorStoreQuery
from llama_index.core.vector_stores.utils import build_metadata_filter_fn

import nearcast
from nearcast.llama_index import NearcastVectorStore


class Topics(BaseEmbedding):
    def _get_text_embedding(self, text):
        return [text.lower().count(word) + 0.01 for word in ("tide", "comet", "bread")]

    _get_query_embedding = _get_text_embedding

    async def _aget_query_embedding(self, query):
        return self._get_text_embedding(query)


def node(id, vector, text="", document=None, **metadata):
    source = {NodeRelationship.SOURCE: RelatedNodeInfo(node_id=document)} if document else {}
    return TextNode(id_=id, embedding=vector, text=text, metadata=metadata, relationships=source)


def where(key, operator, value):
    return MetadataFilters(filters=[MetadataFilter(key=key, operator=operator, value=value)])


def ids(nodes):
    return sorted(found.node_id for found in nodes)


NODES = [
    node("a", [1.0, 0.0], "green tea", "one", n=1, title="Tea Time"),
    node("b", [1.0, 0.125], "black coffee", "one", n=2, doc_id="mine"),
    node("c", [0.0, 1.0], "red wine", "two", n=3),
]


@pytest.fixture
def store(client, name):
    settings = {"text_fields": ["metadata.title"]}
    return NearcastVectorStore(client=client, collection=name, tenant="alice", settings=settings)


@pytest.fixture
def filled(store):
    assert store.add(NODES) == ["a", "b", "c"]
    return store


@pytest.mark.parametrize("use_async", [False, True])
def test_an_index_ingests_queries_and_deletes(store, use_async):
    documents = [
        Document(id_="sea", text="The tide comes in twice a day. " * 12, metadata={"year": 2020}),
        Document(id_="sky", text="A comet has a tail.", metadata={"year": 2024}),
    ]
    splitter = TokenTextSplitter(chunk_size=64, chunk_overlap=0, tokenizer=str.split)
    parts = {"embed_model": Topics(), "transformations": [splitter]}
    storage = StorageContext.from_defaults(vector_store=store)
    VectorStoreIndex.from_documents(documents, storage_context=storage, use_async=use_async, **parts)

    index = VectorStoreIndex.from_vector_store(store, **parts)
    [best] = index.as_retriever(similarity_top_k=1).retrieve("What is a comet?")
    assert (best.text, best.metadata, best.node.ref_doc_id) == ("A comet has a tail.", {"year": 2024}, "sky")
    older = index.as_retriever(similarity_top_k=9, filters=where("year", "<", 2024)).retrieve("comet")
    assert len(older) > 1
    assert {found.node.ref_doc_id for found in older} == {"sea"}
    index.delete_ref_doc("sea")
    assert [found.node.ref_doc_id for found in index.as_retriever().retrieve("tide")] == ["sky"]


def test_before_the_first_write_it_is_empty(store):
    store.delete("one")
    store.clear()
    assert store.add([]) == store.get_nodes() == store.query(VectorStoreQuery([1, 0])).ids == []


def test_nodes_come_back_whole(filled):
    assert filled.get_nodes() == filled.get_nodes(["a", "b", "c", "missing"]) == NODES
    assert ids(filled.get_nodes(["a", "b"], where("n", ">", 1))) == ["b"]
    assert ids(filled.get_nodes(filters=where("doc_id", "in", ["two", "mine"]))) == ["b", "c"]
    assert filled.get_nodes([]) == []


def test_it_reads_points_that_it_did_not_write(filled, client, name):
    client.collection(name, tenant="alice").upsert(
        [{"id": "x", "vector": [1, 1], "payload": {"text": "t", "n": 9}}]
    )
    [found] = filled.get_nodes(["x"])
    assert (found.text, found.metadata) == ("t", {"n": 9})


def test_modes(filled):
    def found(**query):
        return filled.query(VectorStoreQuery([1, 0], query_str="wine", **query)).ids

    assert found(similarity_top_k=2) == ["a", "b"]
    assert found(node_ids=["b", "c"]) == ["b"]
    assert found(doc_ids=["two"]) == ["c"]
    assert found(mode="text_search", similarity_top_k=3) == found(mode="sparse") == ["c"]
    assert [found(mode="hybrid", alpha=alpha) for alpha in (0, 0.3, 0.7, 1)] == [["c"], ["c"], ["a"], ["a"]]
    assert found(mode="mmr", similarity_top_k=2, mmr_threshold=0.2) == ["a", "c"]
    assert filled.query(VectorStoreQuery([1, 0]), filter={"metadata.n": 2}, quality="exact").ids == ["b"]
    with pytest.raises(nearcast.InvalidArgumentError, match="no mode svm"):
        found(mode="svm")
    with pytest.raises(nearcast.InvalidArgumentError, match="needs query_str"):
        filled.query(VectorStoreQuery([1, 0], mode="hybrid"))


def test_deleting_needs_a_condition_and_keeps_to_the_tenant(filled, client, name):
    bob = NearcastVectorStore(client=client, collection=name, tenant="bob")
    bob.add(NODES)
    filled.delete_nodes()
    filled.delete_nodes([])
    filled.delete_nodes([], where("n", ">", 0))
    filled.delete_nodes(filters=MetadataFilters(filters=[]))
    filled.delete_nodes(["a", "b"], where("n", ">", 1))
    assert ids(filled.get_nodes()) == ["a", "c"]
    filled.clear()
    assert (ids(filled.get_nodes()), ids(bob.get_nodes())) == ([], ["a", "b", "c"])


async def test_the_asynchronous_methods(store):
    await store.async_add([*NODES, node("d", [1.0, 1.0])])
    await store.adelete("one")
    assert (await store.aquery(VectorStoreQuery([1, 0]))).ids == ["d"]
    await store.adelete_nodes(["d"])
    assert ids(await store.aget_nodes()) == ["c"]
    await store.aclear()
    assert await store.aget_nodes() == []


def test_text_match_needs_a_text_field(filled):
    assert ids(filled.get_nodes(filters=where("title", "text_match_insensitive", "time"))) == ["a"]
    with pytest.raises(nearcast.InvalidArgumentError, match=r"metadata\.other.*text field"):
        filled.get_nodes(filters=where("other", "text_match", "time"))


def test_filters_agree_with_llama_indexs_own(store):
    rng = random.Random(1)
    choices = {"n": [None, 0, 1, 2.5], "s": [None, "", "x", "y"], "tags": [None, [], [""], ["x"], ["x", "y"]]}
    metadata = {
        f"{at:02}": {key: rng.choice(values) for key, values in choices.items() if rng.random() < 0.8}
        for at in range(40)
    }
    store.add([node(id, [1.0], **fields) for id, fields in metadata.items()])
    conditions = [
        *(("n", operator, 1) for operator in ("==", "!=", ">", ">=", "<", "<=")),
        *(("s", operator, value) for operator in ("in", "nin") for value in ([], ["x", ""])),
        *(("tags", operator, value) for operator in ("any", "all") for value in ([], ["y"], ["x", "y"])),
        ("tags", "contains", "y"),
        *((key, "is_empty", None) for key in choices),
    ]

    def group(depth):
        parts = [
            group(depth - 1) if depth else where(*rng.choice(conditions)) for _ in range(rng.randint(1, 2))
        ]
        return MetadataFilters(filters=parts, condition=rng.choice(["and", "or", "not"]))

    def matches(filters, id):
        """LlamaIndex's own matcher takes no nesting."""
        if isinstance(filters.filters[0], MetadataFilter):
            return build_metadata_filter_fn(metadata.get, filters)(id)
        results = [matches(part, id) for part in filters.filters]
        return {"and": all(results), "or": any(results), "not": not any(results)}[filters.condition.value]

    for filters in [where(*condition) for condition in conditions] + [group(1) for _ in range(40)]:
        found = store.query(VectorStoreQuery([1], similarity_top_k=40, filters=filters)).ids
        assert found == [id for id in metadata if matches(filters, id)], filters
