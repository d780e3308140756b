import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

leaves = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**53), 2**53),
    st.floats(allow_nan=False, allow_infinity=False),
    st.text(),
)
values = st.recursive(leaves, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=8)
vectors = st.lists(st.floats(-(2.0**50), 2.0**50, width=32), min_size=3, max_size=3)


def test_any_point_comes_back_as_it_was_written(client, name):
    client.collections.create(name, dimension=3, metric="euclidean")
    points = client.collection(name)

    @settings(max_examples=50, deadline=None, derandomize=True, database=None)
    @given(st.text(min_size=1, max_size=100), vectors, st.dictionaries(st.text(), values, max_size=4))
    def check(id, vector, payload):
        points.upsert([{"id": id, "vector": np.float32(vector), "payload": payload}])
        [point] = points.get([id], with_vector=True)
        assert (point.id, point.vector.tolist(), point.payload) == (id, vector, payload)

    check()
