import time

import faiss
from peer import Peer, Search

REFINED = {"8-bit, refined x1.5": 1.5, "8-bit, refined x3": 3.0}


class Driven(Peer):
    """The 8-bit index walks the flat one's graph, which saves a build and is no worse a graph."""

    variants = ("flat", *REFINED)

    def build(self) -> float:
        task, start = self.task, time.perf_counter()
        metric = faiss.METRIC_L2 if task.euclidean else faiss.METRIC_INNER_PRODUCT
        index = faiss.IndexHNSWFlat(task.dimension, task.m, metric)
        index.hnsw.efConstruction = task.ef_construction
        index.add(task.points)
        seconds = time.perf_counter() - start
        faiss.write_index(index, str(task.folder / "index"))
        return seconds

    def load(self) -> None:
        task = self.task
        self.flat = faiss.read_index(str(task.folder / "index"))
        self.coded = faiss.IndexHNSWSQ(
            task.dimension, faiss.ScalarQuantizer.QT_8bit, task.m, self.flat.metric_type
        )
        self.coded.train(task.points)
        self.coded.storage.add(task.points)
        self.coded.hnsw = self.flat.hnsw
        self.coded.ntotal = self.flat.ntotal
        self.refined = faiss.IndexRefine(self.coded, self.flat.storage)
        faiss.omp_set_num_threads(1)

    def search(self, variant: str, ef: int) -> Search:
        queries, k = self.task.queries, self.task.k
        self.flat.hnsw.efSearch = self.coded.hnsw.efSearch = ef
        self.refined.k_factor = REFINED.get(variant, 1.0)
        find = (self.refined if variant in REFINED else self.flat).search
        return Search(
            one=lambda query: find(query, k),
            inputs=list(queries[:, None]),
            rows=lambda result: result[1][0],
            batch=lambda: find(queries, k),
            batch_rows=lambda result: result[1],
        )
