import time
from typing import Any

import numpy as np
from numpy.typing import NDArray
from peer import CORES, Peer, Search, Task, Vectors
from usearch.index import Index

CANDIDATES = {"8-bit": 1.0, "8-bit, re-ranked x1.5": 1.5}


class Driven(Peer):
    """USearch's own 8-bit cast suits only cosine, and it does not re-rank. NumPy does both for it here."""

    variants = tuple(CANDIDATES)

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        low, high = float(task.points.min()), float(task.points.max())
        self.middle = (low + high) / 2 if task.euclidean else 0.0
        self.scale = 127 / max(high - self.middle, self.middle - low)
        self.index = Index(
            ndim=task.dimension,
            metric="l2sq" if task.euclidean else "ip",
            dtype="i8",
            connectivity=task.m,
            expansion_add=task.ef_construction,
        )

    def codes(self, vectors: Vectors) -> NDArray[np.int8]:
        codes: NDArray[np.int8] = (
            np.rint((vectors - self.middle) * self.scale).clip(-127, 127).astype(np.int8)
        )
        return codes

    def build(self) -> float:
        codes, start = self.codes(self.task.points), time.perf_counter()
        self.index.add(np.arange(len(codes)), codes, threads=CORES)
        seconds = time.perf_counter() - start
        self.index.save(str(self.task.folder / "index"))
        return seconds

    def load(self) -> None:
        self.index.load(str(self.task.folder / "index"))

    def search(self, variant: str, ef: int) -> Search:
        task, find = self.task, self.index.search
        self.index.expansion_search = ef
        codes, count = self.codes(task.queries), int(task.k * CANDIDATES[variant])
        halves = (task.points**2).sum(axis=1) / 2 if task.euclidean else np.zeros(len(task.points))

        def best(keys: Any, query: Vectors) -> Any:
            if count == task.k:
                return keys
            return keys[(halves.take(keys) - task.points.take(keys, axis=0) @ query).argsort()[: task.k]]

        return Search(
            one=lambda pair: best(find(pair[0], count, threads=1).keys, pair[1]),
            inputs=list(zip(codes, task.queries, strict=True)),
            rows=list,
            batch=lambda: list(map(best, find(codes, count, threads=1).keys, task.queries)),
        )
