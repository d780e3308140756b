import pytest
from langchain_core.embeddings import Embeddings
from langchain_tests.integration_tests import VectorStoreIntegrationTests

import nearcast
from nearcast.langchain import NearcastVectorStore

VECTORS = {"east": [1, 0], "due east": [1, 0.01], "north east": [1, 1], "north": [0, 1], "west": [-1, 0]}
METADATA = [{"n": n, "odd": n % 2 == 1} for n in range(len(VECTORS))]


class Compass(Embeddings):
    def embed_documents(self, texts):
        return [VECTORS[text] for text in texts]

    def embed_query(self, text):
        return [1, 0]


class TestStandard(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, client, name):
        return NearcastVectorStore(self.get_embeddings(), client=client, collection=name)


@pytest.fixture
def store(client, name):
    return NearcastVectorStore.from_texts(
        list(VECTORS), Compass(), METADATA, ids=list(VECTORS), client=client, collection=name, tenant="alice"
    )


def texts(documents):
    return [document.page_content for document in documents]


def test_the_payload_has_text_and_metadata(store, client, name):
    [point] = client.collection(name, tenant="alice").get(["north"])
    assert point.payload == {"text": "north", "metadata": {"n": 3, "odd": True}}


async def test_filters_apply_to_metadata(store):
    either = {"$or": [{"n": {"$gte": 4}}, {"$and": [{"odd": True}, {"n": {"$ne": 1}}]}]}
    assert texts(store.similarity_search("", filter=either)) == ["north", "west"]
    assert texts(await store.asimilarity_search("", filter=either)) == ["north", "west"]
    await store.adelete(filter=either)
    for nothing in ({}, {"filter": {}}):
        with pytest.raises(nearcast.InvalidArgumentError):
            store.delete(**nothing)
    assert texts(store.similarity_search("", k=9)) == ["east", "due east", "north east"]


async def test_scores_and_relevance(store):
    assert store.similarity_search_with_score("", k=5)[-1][1] == pytest.approx(-1)
    relevance = [score for _, score in await store.asimilarity_search_with_relevance_scores("", k=5)]
    assert relevance == pytest.approx([1, 1, 0.5**0.5, 0, 0], abs=1e-3)
    retriever = store.as_retriever(
        search_type="similarity_score_threshold", search_kwargs={"score_threshold": 0.9}
    )
    assert texts(retriever.invoke("")) == texts(store.similarity_search("", score_threshold=0.9))
    assert texts(retriever.invoke("")) == ["east", "due east"]


async def test_mmr_skips_a_near_duplicate(store):
    retriever = store.as_retriever(
        search_type="mmr", search_kwargs={"k": 2, "fetch_k": 3, "lambda_mult": 0.2}
    )
    assert texts(retriever.invoke("")) == texts(await retriever.ainvoke("")) == ["east", "north east"]


async def test_hybrid_matches_words_too(store):
    assert texts(store.similarity_search("north", k=1)) == ["east"]
    assert texts(await store.asimilarity_search("north", k=1, hybrid=True)) == ["north"]


async def test_tenants_are_apart(store, client, name):
    bob = await NearcastVectorStore.afrom_texts(
        ["west"], Compass(), client=client, collection=name, tenant="bob"
    )
    assert (texts(bob.similarity_search("")), bob.get_by_ids(["east"])) == (["west"], [])
    bob.delete(all=True)
    assert (len(bob.similarity_search("")), len(store.similarity_search(""))) == (0, 4)


def test_settings_shape_the_new_collection(client, name):
    settings = {"metric": "euclidean", "text_fields": [{"path": "text", "language": "french"}]}
    NearcastVectorStore.from_texts(["east"], Compass(), client=client, collection=name, settings=settings)
    created = client.collections.get(name)
    assert (created.dimension, created.metric, created.multi_tenant) == (2, "euclidean", False)
    assert [field.language for field in created.text_fields] == ["french"]


def test_include_shared_searches_both_and_deletes_from_one(store, client, name):
    NearcastVectorStore.from_texts(["north"], Compass(), client=client, collection=name, tenant="$shared")
    bob = NearcastVectorStore(Compass(), client=client, collection=name, tenant="bob", include_shared=True)
    bob.add_texts(["west"])
    assert texts(bob.similarity_search("")) == ["north", "west"]
    bob.delete(all=True)
    assert texts(bob.similarity_search("")) == ["north"]


def test_more_ids_than_one_request_takes(store):
    ids = [*map(str, range(50_000)), "north"]
    assert texts(store.get_by_ids(ids)) == ["north"]
    store.delete(ids)
    assert store.get_by_ids(["north"]) == []
