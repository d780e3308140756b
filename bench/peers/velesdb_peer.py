import time
from typing import Any

import velesdb
from peer import Peer, Search, Task

PAGE_POINTS = 10_000
LEAST_EF, MOST_EF = 16, 4096
MODES = {"float32": "full", "8-bit, re-ranked": "sq8"}


class Driven(Peer):
    """One database for each storage mode."""

    variants = tuple(MODES)

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.opened: dict[str, tuple[int, Any, Any]] = {}

    def build(self) -> float:
        return min(map(self.build_one, MODES.values()))

    def build_one(self, mode: str) -> float:
        task = self.task
        database = velesdb.Database(str(task.folder / mode))
        graph = velesdb.HnswOptions(task.m, task.ef_construction, max_elements=len(task.points))
        metric = "euclidean" if task.euclidean else "cosine"
        collection = database.create_collection("bench", task.dimension, metric, mode, graph)
        start = time.perf_counter()
        for page in task.pages(PAGE_POINTS):
            collection.upsert_bulk_numpy(task.points[page.start : page.stop], list(page))
        collection.flush_full()
        return time.perf_counter() - start

    def load(self) -> None:
        for variant in MODES:
            self.collection(variant, LEAST_EF)

    def collection(self, variant: str, default_ef: int | None = None) -> Any:
        """Its batch call takes no ef but the database's, which is set by opening it again."""
        if default_ef and self.opened.get(variant, (0,))[0] != default_ef:
            self.opened.pop(variant, None)
            config = velesdb.VelesConfigOptions(search=velesdb.SearchConfigOptions(ef_search=default_ef))
            database = velesdb.Database(str(self.task.folder / MODES[variant]), config)
            self.opened[variant] = (default_ef, database, database.get_collection("bench"))
        return self.opened[variant][2]

    def search(self, variant: str, ef: int) -> Search:
        k, queries, ef = self.task.k, list(self.task.queries), min(max(ef, LEAST_EF), MOST_EF)
        return Search(
            one=lambda query: self.opened[variant][2].search_with_ef(query, k, ef),
            inputs=queries,
            rows=lambda hits: [hit["id"] for hit in hits],
            batch=lambda: self.collection(variant, ef).search_batch_parallel(queries, k),
            batch_rows=lambda results: [[hit["id"] for hit in hits] for hits in results],
        )
