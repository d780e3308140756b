import numpy as np
import pytest

import nearcast


def link(source, label="NEXT"):
    return {"source": source, "label": label, "target": source + 1, "properties": {"weight": source}}


@pytest.fixture
def chain(db, name):
    db.collections.create(
        name, dimension=2, metric="euclidean", multi_tenant=True, graph_schema={"edge_labels": ["NEXT"]}
    )
    chain = db.collection(name, tenant="alice")
    chain.upsert({"id": n, "vector": [n, 0], "payload": {"n": n, "word": f"W{n % 2}"}} for n in range(5))
    assert chain.add_edges(map(link, np.arange(4)), batch_size=3, request_id=name) == 4
    return chain


def test_edges_are_listed_followed_and_removed(chain):
    edges = list(chain.list_edges(limit=3))
    assert sorted(edge.properties["weight"] for edge in edges) == [0, 1, 2, 3]
    assert [edge.target for edge in chain.list_edges(0)] == ["1"]
    first = chain.list_edges_page(2, direction="both", limit=1)
    second = chain.list_edges_page(2, direction="both", cursor=first.next_cursor)
    assert [edge.source for edge in first.edges + second.edges] == ["2", "1"]
    assert chain.get_degrees([0, "absent"]) == [nearcast.types.Degree(id="0", outgoing=1, incoming=0)]

    nodes = chain.traverse([1], order="dfs", filter={"n": {"$lt": 3}}).nodes
    assert [(node.id, node.edge and node.edge.source) for node in nodes] == [("1", None), ("2", "1")]
    found = chain.search_graph({"vector": np.array([2, 0]), "k": 1}, direction="in", max_depth=2)
    assert [point.id for point in found.hits + found.nodes] == ["2", "1", "0"]
    assert len(chain.search_graph(np.zeros(2)).hits) == 5

    assert [chain.remove_edges(given) for given in ([], [link(0)], edges)] == [0, 1, 3]
    assert chain.add_edges(edges) == 4
    assert list(chain.list_edges()) == edges


def test_a_refused_edge_is_named_by_its_place_in_the_whole_write(db, name, chain):
    assert [label.name for label in db.collections.get(name).graph_schema.edge_labels] == ["NEXT"]
    edges = [link(0), link(1), link(2), link(3, "BACK")]
    with pytest.raises(
        nearcast.InvalidArgumentError, match=r"^edges\[3].*first 2 edges are stored"
    ) as caught:
        chain.add_edges(edges, batch_size=2)
    assert caught.value.written == 2
    db.collections.update(name, graph_schema={})
    assert chain.add_edges(edges[2:]) == 2
    with pytest.raises(nearcast.InvalidArgumentError, match="not one dict"):
        chain.remove_edges(link(0))


def test_a_query_takes_arrays_and_gives_rows_in_the_order_of_its_columns(db, name, chain):
    answer = db.query(
        f'SELECT word, id, distance FROM "{name}" WHERE vector NEAR $q AND n IN $ns LIMIT $most',
        {"q": np.float32([3, 0]), "ns": np.arange(3), "most": np.int64(1)},
        tenant="alice",
        timeout=float("inf"),
    )
    assert [list(row.items()) for row in answer.rows] == [[("word", "W0"), ("id", "2"), ("distance", 1)]]
    assert chain.query("MATCH ({id: '0'})-[:NEXT*2]->(b) RETURN b.n").rows == [{"b.n": 2}]
    assert chain.count(filter={"word": {"$like": "_1"}}) == 2

    with pytest.raises(nearcast.ResourceExhaustedError):
        chain.query("MATCH (a) RETURN a", max_rows=2)
    with pytest.raises(nearcast.InvalidArgumentError, match=r"^params\.q\[1]: JSON cannot hold nan"):
        chain.query("MATCH (a) RETURN $q", {"q": np.array([1, np.nan])})
    with pytest.raises(nearcast.InvalidArgumentError, match=r"^query, line 2, column 5"):
        db.query("SELECT id\nFROM")
