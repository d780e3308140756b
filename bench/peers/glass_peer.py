import time

import glassppy as glass
from peer import CORES, Peer, Search, Task

LEVELS = {"float32": 0, "8-bit": 1, "4-bit, re-ranked": 2}


class Driven(Peer):
    variants = tuple(LEVELS)

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.metric = "L2" if task.euclidean else "IP"
        self.file = str(task.folder / "graph")

    def build(self) -> float:
        task, start = self.task, time.perf_counter()
        glass.set_num_threads(CORES)
        # R is the degree of the lowest layer, which is twice M.
        index = glass.Index("HNSW", task.dimension, self.metric, R=2 * task.m, L=task.ef_construction)
        graph = index.build(task.points)
        seconds = time.perf_counter() - start
        graph.save(self.file)
        return seconds

    def load(self) -> None:
        glass.set_num_threads(1)
        self.searchers = {
            variant: glass.Searcher(glass.Graph(self.file), self.task.points, self.metric, level)
            for variant, level in LEVELS.items()
        }
        for searcher in self.searchers.values():
            # Chooses how far to prefetch.
            searcher.optimize(1)

    def search(self, variant: str, ef: int) -> Search:
        queries, k, searcher = self.task.queries, self.task.k, self.searchers[variant]
        searcher.set_ef(ef)
        return Search(
            one=lambda query: searcher.search(query, k),
            inputs=list(queries),
            rows=list,
            batch=lambda: searcher.batch_search(queries, k, 1),
            batch_rows=lambda result: result.reshape(-1, k),
        )
