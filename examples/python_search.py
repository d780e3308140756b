"""Loads a NumPy matrix and searches it. With a server running: python examples/python_search.py [ADDRESS]"""

import sys

import numpy as np

import nearcast

vectors = np.random.default_rng(1).standard_normal((2000, 64), dtype=np.float32)

with nearcast.connect(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:7420") as db:
    if not db.collections.exists("python-example"):
        db.collections.create("python-example", dimension=64, metric="cosine")
    points = db.collection("python-example")
    points.upsert(
        ids=np.arange(len(vectors)),
        vectors=vectors,
        payloads=[{"even": row % 2 == 0} for row in range(len(vectors))],
    )

    print(f"Of {points.count()} points, the even ones nearest to row 42:")
    for hit in points.search(vectors[42], k=3, filter={"even": True}).hits:
        print(f"{hit.id:>5}  {hit.score:.3f}")
