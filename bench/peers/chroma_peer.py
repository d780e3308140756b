import json
import socket
import sys
import threading
import time
from http.client import HTTPResponse
from typing import Any

import chromadb
from chromadb.config import Settings
from local_server import HOST, LocalServer
from peer import CORES, Peer, Search, Vectors

# The Rust server, without the second of imports that the `chroma` command starts with.
RUN = "import sys, chromadb_rust_bindings as rust; rust.cli(['chroma', 'run', *sys.argv[1:]])"


class Driven(Peer):
    """Searched with requests that were encoded beforehand, since its client costs more than its server."""

    variants = ("float32",)
    server: LocalServer | None = None

    def restart(self) -> None:
        self.close()
        flags = ["--path", str(self.task.folder), "--host", HOST, "--port"]
        self.server = LocalServer(lambda port: [sys.executable, "-c", RUN, *flags, port])
        self.port = self.server.port
        self.client = chromadb.HttpClient(HOST, self.port, settings=Settings(anonymized_telemetry=False))

    def build(self) -> float:
        task = self.task
        self.restart()
        graph = {
            "space": "l2" if task.euclidean else "ip",
            "max_neighbors": task.m,
            "ef_construction": task.ef_construction,
            "num_threads": CORES,
        }
        collection = self.client.create_collection(
            "bench", configuration={"hnsw": graph}, embedding_function=None
        )
        pages = [(page, [str(row) for row in page]) for page in task.pages(self.client.get_max_batch_size())]
        start = time.perf_counter()
        for page, ids in pages:
            collection.add(ids, task.points[page.start : page.stop])
        return time.perf_counter() - start

    def load(self) -> None:
        if self.server is None:
            self.restart()

    def search(self, variant: str, ef: int) -> Search:
        collection = self.client.get_collection("bench", embedding_function=None)
        collection.modify(configuration={"hnsw": {"ef_search": ef}})
        # An index that is in memory keeps the ef that it was loaded with.
        self.restart()
        path = (
            f"/api/v2/tenants/{collection.tenant}/databases/{collection.database}/collections/{collection.id}"
        )
        own = threading.local()

        def encode(queries: Vectors) -> bytes:
            # Nine digits are enough for a float32, and the server has less to parse.
            vectors = [[float(f"{value:.9g}") for value in query] for query in queries.tolist()]
            fields = {"query_embeddings": vectors, "n_results": self.task.k, "include": []}
            body = json.dumps(fields, separators=(",", ":"))
            head = f"Host: {HOST}\r\nContent-Type: application/json\r\nContent-Length: {len(body)}"
            return f"POST {path}/query HTTP/1.1\r\n{head}\r\n\r\n{body}".encode()

        def send(request: bytes) -> bytes:
            if not hasattr(own, "socket"):
                own.socket = socket.create_connection((HOST, self.port))
                own.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            own.socket.sendall(request)
            response = HTTPResponse(own.socket)
            response.begin()
            body = response.read()
            if response.status != 200:
                raise RuntimeError(f"a search failed with {response.status}: {body[:200]!r}")
            return body

        def rows(body: bytes) -> Any:
            return json.loads(body)["ids"][0]

        if not hasattr(self, "requests"):
            self.requests = [encode(query) for query in self.task.queries[:, None]]
        send(self.requests[0])
        return Search(send, self.requests, rows)

    def close(self) -> None:
        if self.server:
            self.server.stop()
