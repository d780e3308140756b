import json
import os
import sys
import time
from typing import Any

import grpc
from local_server import HOST, LocalServer
from peer import Peer, Search, Task, Vectors
from pymilvus import DataType, MilvusClient
from pymilvus.grpc_gen import common_pb2, milvus_pb2

PAGE_POINTS = 5000
SEARCH = "/milvus.proto.milvus.MilvusService/Search"
# It never merges large segments, and a query walks the graph of each. With this much room a load makes one.
ONE_SEGMENT = {
    "MILVUS_LITE_MEMTABLE_MEMORY_LIMIT_BYTES": str(2**34),
    "MILVUS_LITE_WAL_SIZE_LIMIT_BYTES": str(2**34),
}


class Driven(Peer):
    variants = ("float32",)
    server: LocalServer | None = None

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.metric = "L2" if task.euclidean else "IP"
        command = [sys.executable, "-m", "milvus_lite", "server", "--data-dir", str(task.folder / "data")]
        self.server = LocalServer(
            lambda port: [*command, "--host", HOST, "--port", port], env={**os.environ, **ONE_SEGMENT}
        )
        address = f"{HOST}:{self.server.port}"
        self.client = MilvusClient(f"http://{address}")
        self.channel = grpc.insecure_channel(address)

    def build(self) -> float:
        task, client = self.task, self.client
        schema = client.create_schema()
        schema.add_field("id", DataType.INT64, is_primary=True)
        schema.add_field("v", DataType.FLOAT_VECTOR, dim=task.dimension)
        client.create_collection("bench", schema=schema)
        index = client.prepare_index_params()
        graph = {"M": task.m, "efConstruction": task.ef_construction}
        index.add_index("v", index_type="HNSW", metric_type=self.metric, params=graph)
        seconds = 0.0
        for page in task.pages(PAGE_POINTS):
            rows = [{"id": row, "v": task.points[row].tolist()} for row in page]
            start = time.perf_counter()
            client.insert("bench", rows)
            seconds += time.perf_counter() - start
        start = time.perf_counter()
        client.flush("bench")
        client.create_index("bench", index)
        client.load_collection("bench")
        return seconds + time.perf_counter() - start

    def load(self) -> None:
        self.client.load_collection("bench")

    def search(self, variant: str, ef: int) -> Search:
        settings = {
            "anns_field": "v",
            "topk": str(self.task.k),
            "metric_type": self.metric,
            "params": json.dumps({"ef": ef}),
        }
        pairs = [common_pb2.KeyValuePair(key=key, value=value) for key, value in settings.items()]
        call: Any = self.channel.unary_unary(
            SEARCH, response_deserializer=milvus_pb2.SearchResults.FromString
        )

        def encode(query: Vectors) -> Any:
            value = common_pb2.PlaceholderValue(
                tag="$0", type=common_pb2.FloatVector, values=[query.tobytes()]
            )
            group = common_pb2.PlaceholderGroup(placeholders=[value]).SerializeToString()
            request = milvus_pb2.SearchRequest(
                collection_name="bench",
                placeholder_group=group,
                search_params=pairs,
                nq=1,
                output_fields=["id"],
            )
            return request.SerializeToString()

        def send(request: bytes) -> Any:
            reply = call(request)
            if reply.status.code or reply.status.error_code:
                raise RuntimeError(reply.status.reason)
            return reply

        inputs = [encode(query) for query in self.task.queries]
        return Search(send, inputs, rows=lambda reply: reply.results.ids.int_id.data)

    def close(self) -> None:
        if self.server:
            self.server.stop()
