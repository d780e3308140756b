import datetime
import functools
import re

import numpy as np
import pytest

import nearcast


def ids(found):
    return [item.id for item in found]


def nested(levels):
    return functools.reduce(lambda inner, _: {"a": inner}, range(levels), 1)


@pytest.fixture
def filled(docs):
    texts = ["red fox", "green tea", "red wine", "blue sky"]
    docs.upsert(
        {"id": at, "vector": [at, 0], "payload": {"n": at, "text": text, "odd": at % 2 == 1}}
        for at, text in enumerate(texts)
    )
    return docs


def test_vectors_of_any_type_and_layout_come_back_as_float32(docs):
    matrix = np.array([[0.1, 2, 3], [4, 5.5, 6]])
    given = [matrix[:, 0], matrix[0, :2].astype(">f4"), np.float16([1, 2]), np.int8([-1, 7]), (0.25, 1)]
    docs.upsert({"id": at, "vector": vector} for at, vector in enumerate(given))
    for point, vector in zip(docs.get(np.arange(5), with_vector=True), given, strict=True):
        assert point.vector.dtype == np.float32
        assert point.vector.flags.writeable
        assert point.vector.tolist() == np.float32(vector).tolist()


def test_payloads_keep_their_values_and_types(docs):
    plain = {"a": [0, -(2**53), 2**53, 0.5, 1e300, False, None, "", [], {}], "é\0.": {"日本": "🙂"}}
    scalars = {"v": [np.int64(3), np.float32(0.5), np.True_, np.str_("s"), (1, 2), np.eye(2, dtype=int)]}
    docs.upsert(ids=["a", "b", "c"], vectors=np.ones((3, 2)), payloads=[plain, scalars, nested(32)])
    expected = [plain, {"v": [3, 0.5, True, "s", [1, 2], [[1, 0], [0, 1]]]}, nested(32)]
    assert repr([point.payload for point in docs.get(["a", "b", "c"])]) == repr(expected)
    assert repr([hit.payload for hit in docs.search_batch([[1, 1]])[0].hits]) == repr(expected)


def test_a_bad_point_is_named_by_its_path_and_nothing_is_stored(docs):
    loop = []
    loop.append(loop)
    cases = [
        ({"payload": {"a": [1, {"b": 2**53 + 1}]}}, ".payload.a[1].b: an integer beyond 2^53"),
        ({"payload": {"a b": np.uint64(2**63)}}, '.payload["a b"]: an integer beyond 2^53'),
        ({"payload": {"a": float("nan")}}, ".payload.a: JSON cannot hold nan"),
        ({"payload": {"a": np.float32("inf")}}, ".payload.a: JSON cannot hold inf"),
        ({"payload": {"a": datetime.date.min}}, ".payload.a: JSON cannot hold a value of type date; send"),
        ({"payload": {"a": b"x"}}, ".payload.a: JSON cannot hold a value of type bytes"),
        ({"payload": {"a": {1: 2}}}, ".payload.a: the key 1 is not a string"),
        ({"payload": {"a": "\ud800"}}, ".payload.a: has a lone surrogate"),
        ({"payload": {"a": loop}}, ".payload.a[0][0]"),
        ({"payload": nested(33)}, ".payload" + ".a" * 32 + ": is nested deeper"),
        ({"vector": np.ones((1, 2))}, ".vector: expected one row of numbers, not float64 of shape (1, 2)"),
        ({"vector": ["1", "2"]}, ".vector: expected one row"),
        ({"vector": [1, [2]]}, ".vector: expected one row"),
        ({"vector": [1, 2, 3]}, ' ("b"): vector has 3 values'),
        ({"vector": [1, 1e300]}, ' ("b"): vector'),
        ({"id": True}, ".id: expected a string, not bool"),
        ({"ttl_seconds": -1}, ".ttl_seconds: expected an integer from 0"),
        ({"paylod": {}}, ".paylod: unknown field; did you mean payload?"),
    ]
    for fields, message in cases:
        with pytest.raises(nearcast.InvalidArgumentError, match="^" + re.escape(f"points[1]{message}")):
            docs.upsert([{"id": "a", "vector": [1, 2]}, {"id": "b", "vector": [1, 2], **fields}])
    with pytest.raises(nearcast.InvalidArgumentError, match="vectors has 1 rows, but there are 2 ids"):
        docs.upsert(ids=["a", "b"], vectors=np.ones((1, 2)))
    with pytest.raises(nearcast.InvalidArgumentError, match="either points, or ids"):
        docs.upsert([{"id": "a"}], vectors=np.ones((1, 2)))
    assert docs.count() == 0


def test_update_merges_and_honours_versions(filled):
    [before] = filled.get([1])
    change = {"id": 1, "payload": {"text": None, "new": 1}, "if_version": before.version}
    updated = filled.update([change])
    [after] = filled.get([1])
    assert (after.payload, [after.version]) == ({"n": 1, "odd": True, "new": 1}, updated.versions)
    with pytest.raises(nearcast.AbortedError):
        filled.update([change])
    with pytest.raises(nearcast.AbortedError):
        filled.upsert([{"id": 1, "vector": [0, 0], "if_version": 0}])


def test_delete_takes_exactly_one_selector(filled):
    for selector in [{}, {"filter": {}}, {"ids": [], "filter": {"n": 1}}, {"ids": "12"}, {"all": "no"}]:
        with pytest.raises(nearcast.InvalidArgumentError):
            filled.delete(**selector)
    assert (filled.delete([]), filled.get([]), filled.upsert([]).upserted, filled.count()) == (0, [], 0, 4)
    assert (filled.delete([0, 9]), filled.delete(filter={"odd": True}), filled.delete(all=True)) == (1, 2, 1)


def test_scroll_and_counts(filled):
    assert ids(filled.scroll(limit=1, order_by={"path": "n", "descending": True})) == ["3", "2", "1", "0"]
    first = filled.scroll_page(limit=3, order_by="n")
    last = filled.scroll_page(first.next_cursor, order_by="n", with_payload=False)
    assert (ids(last.points), last.points[0].payload, last.next_cursor) == (["3"], {}, "")
    assert filled.count(filter={"n": {"$gte": np.int32(1)}}) == 3
    counted = filled.count_values("odd", filter={"n": {"$lt": 3}})
    assert [(entry.value, entry.count) for entry in counted.values] == [(False, 2), (True, 1)]


def test_search_by_vector_text_and_both(filled):
    result = filled.search(np.float32([3, 0]), k=2, filter={"odd": False}, quality="exact", explain=True)
    assert [(hit.id, hit.distance) for hit in result.hits] == [("2", 1), ("0", 3)]
    assert (result.stats.partial, result.plan.rankings[0].query) == (False, "vector")
    assert filled.search([0, 0]).plan is None
    assert ids(filled.search(text="tea").hits) == ["1"]
    assert ids(filled.search([3, 0], text="red", k=1, fusion="rrf").hits) == ["2"]
    assert sorted(ids(filled.search(vectors=np.eye(2) * 3, k=2, fusion="maximum").hits)) == ["2", "3"]
    with pytest.raises(nearcast.InvalidArgumentError, match="quality: expected one of fast, balanced"):
        filled.search([0, 0], quality="best")


def test_an_embedder_stands_in_for_vectors(db, name):
    assert [it.model for it in db.collections.embedders() if it.is_default] == ["topics"]
    assert db.collections.create(name, embedder={}, text_fields=["text"]).embedder.model == "topics"
    points = db.collection(name)
    points.upsert(ids=["a", "b"], payloads=[{"text": "green tea"}, {"text": "heavy rain"}])
    assert ids(points.search(text="snow", k=1).hits) == ["b"]
    assert points.search(text="snow", text_mode="keyword").hits == []


def test_search_batch_takes_a_matrix_or_dicts(filled):
    assert [ids(result.hits) for result in filled.search_batch(np.eye(2) * 3, k=1)] == [["3"], ["0"]]
    results = filled.search_batch([{"text": "sky"}, {"vector": [0, 0], "k": 2}], k=1, timeout=60)
    assert [ids(result.hits) for result in results] == [["3"], ["0", "1"]]


def test_sparse_vectors_and_bits(db, name):
    db.collections.create(name, dimension=8, metric="hamming")
    points = db.collection(name)
    sparse = {"terms": {"indices": np.array([7, 2]), "values": np.array([0.5, 1])}}
    points.upsert([{"id": "a", "bits": np.packbits([1, 0, 0, 0, 0, 0, 1, 1]), "sparse": sparse}])
    [point] = points.get(["a"], with_vector=True)
    terms = point.sparse["terms"]
    assert (point.bits, terms.indices, terms.values.tolist()) == (b"\x83", [2, 7], [1, 0.5])
    assert points.search(bits=b"\x80").hits[0].distance == 2
    assert points.search(sparse=sparse).hits[0].score == 1.25


def test_a_generator_is_read_only_as_fast_as_it_is_stored(docs, client, name):
    stored = []

    def points():
        for at in range(6):
            stored.append(client.collection(name).count())
            yield {"id": at, "vector": [at, 0]}

    assert docs.upsert(points(), batch_size=2).upserted == 6
    assert stored == [0, 0, 0, 2, 2, 4]


def test_a_large_matrix_goes_in_parts_and_comes_back_in_one_reply(connect, relay, name):
    db = connect(relay.address)
    db.collections.create(name, dimension=4096, index={"type": "flat"})
    points = db.collection(name)
    matrix = np.random.default_rng(1).standard_normal((300, 4096), dtype=np.float32)
    written = points.upsert(ids=range(300), vectors=matrix, request_id="load")
    assert (written.upserted, len(relay.requests)) == (300, 1 + 2)
    assert points.upsert(ids=range(300), vectors=matrix, request_id="load") == written
    found = points.get(range(300), with_vector=True)
    assert [point.version for point in found] == written.versions
    assert np.array_equal([point.vector for point in found], matrix)

    matrix[290, 0] = np.nan
    with pytest.raises(nearcast.InvalidArgumentError, match=r'^points\[290\] \("1290"\).*stored') as failure:
        points.upsert(ids=range(1000, 1300), vectors=matrix)
    assert 0 < failure.value.written == points.count() - 300
