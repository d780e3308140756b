import time
from typing import Any

import qdrant_edge as edge
from peer import CORES, Peer, Search

PAGE_POINTS = 2000
QUANTIZATION: dict[str, dict[str, Any]] = {
    "float32": {"ignore": True},
    "8-bit, rescored x1.5": {"rescore": True, "oversampling": 1.5},
    "8-bit, rescored x3": {"rescore": True, "oversampling": 3.0},
}


class Driven(Peer):
    """Optimized into one segment, so that a query walks one graph."""

    variants = tuple(QUANTIZATION)
    shard: Any = None

    def build(self) -> float:
        task = self.task
        distance = edge.Distance.Euclid if task.euclidean else edge.Distance.Dot
        config = edge.EdgeConfig(
            vectors=edge.EdgeVectorParams(task.dimension, distance, on_disk=False),
            hnsw_config=edge.HnswIndexConfig(task.m, task.ef_construction, 10, max_indexing_threads=CORES),
            quantization_config=edge.ScalarQuantizationConfig(edge.ScalarType.Int8, always_ram=True),
            optimizers=edge.EdgeOptimizersConfig(
                default_segment_number=1, max_segment_size=2**30, indexing_threshold=10
            ),
            max_search_threads=1,
            wal_enabled=False,
        )
        shard = edge.EdgeShard.create(str(task.folder), config)
        seconds = 0.0
        for page in task.pages(PAGE_POINTS):
            points = [edge.Point(row, task.points[row].tolist()) for row in page]
            start = time.perf_counter()
            shard.update(edge.UpdateOperation.upsert_points(points))
            seconds += time.perf_counter() - start
        start = time.perf_counter()
        shard.optimize()
        seconds += time.perf_counter() - start
        shard.flush()
        shard.close()
        return seconds

    def load(self) -> None:
        self.shard = edge.EdgeShard.load(str(self.task.folder))
        indexed = self.shard.info().indexed_vectors_count
        if indexed < len(self.task.points):
            raise RuntimeError(f"only {indexed} points are indexed")

    def search(self, variant: str, ef: int) -> Search:
        quantization = edge.QuantizationSearchParams(**QUANTIZATION[variant])
        params = edge.SearchParams(hnsw_ef=ef, quantization=quantization)
        shared = {"limit": self.task.k, "params": params, "with_payload": False, "with_vector": False}
        queries = [edge.Query.Nearest(query.tolist()) for query in self.task.queries]
        batch = edge.QueryBatchRequest([edge.QueryRequest(query=query, **shared) for query in queries])
        return Search(
            one=self.shard.search,
            inputs=[edge.SearchRequest(query=query, **shared) for query in queries],
            rows=lambda hits: [hit.id for hit in hits],
            batch=lambda: self.shard.query_batch(batch),
            batch_rows=lambda results: [[hit.id for hit in hits] for hits in results],
        )

    def close(self) -> None:
        if self.shard:
            self.shard.close()
