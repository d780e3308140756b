import json
import time
from typing import Any

import numpy as np
import pyvsag
from peer import CORES, Peer, Search


class Driven(Peer):
    """HGraph. Its binding has no batch call for dense vectors, and its 4-bit codes lose too much recall."""

    variants = ("8-bit, re-ranked",)

    def empty(self) -> Any:
        task = self.task
        graph = {
            "base_quantization_type": "sq8_uniform",
            "use_reorder": True,
            "precise_quantization_type": "fp32",
            "max_degree": 2 * task.m,
            "ef_construction": task.ef_construction,
            "build_thread_count": CORES,
        }
        metric = "l2" if task.euclidean else "ip"
        settings = {"dtype": "float32", "metric_type": metric, "dim": task.dimension, "index_param": graph}
        return pyvsag.Index("hgraph", json.dumps(settings))

    def build(self) -> float:
        points, index, start = self.task.points, self.empty(), time.perf_counter()
        index.build(points.ravel(), np.arange(len(points)), len(points), self.task.dimension)
        seconds = time.perf_counter() - start
        index.save(str(self.task.folder / "index"))
        return seconds

    def load(self) -> None:
        self.index = self.empty()
        self.index.load(str(self.task.folder / "index"))

    def search(self, variant: str, ef: int) -> Search:
        k, find = self.task.k, self.index.knn_search
        settings = json.dumps({"hgraph": {"ef_search": ef}})
        return Search(
            one=lambda query: find(query, k, settings),
            inputs=list(self.task.queries),
            rows=lambda result: result[0],
        )
