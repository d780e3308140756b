"""A real server from the checkout's build, an embedder behind it, and a relay in front that can fail."""

import json
import os
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import grpc

ROOT = Path(__file__).resolve().parents[3]
START_TIMEOUT_SECONDS = 120


@contextmanager
def serve(folder, *flags, **variables):
    """Yields the gRPC address."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("NEARCAST_")}
    command = ["node", ROOT / "bin" / "nearcast.js", "serve", f"--data={folder / 'data'}"]
    command += ["--grpc-port=0", "--http-port=0", "--log-format=json", *flags]
    log = folder / "log"
    with log.open("wb") as output:
        process = subprocess.Popen(command, env=env | variables, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + START_TIMEOUT_SECONDS
        while not (ready := [line for line in log.read_text().split("\n")[:-1] if '"msg":"ready"' in line]):
            assert process.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        yield json.loads(ready[0])["routers"][0]["grpc"]
    finally:
        process.kill()
        process.wait()


class Embeddings(BaseHTTPRequestHandler):
    """OpenAI's route, for a model that knows drinks and weather."""

    TOPICS = (("tea", "coffee"), ("rain", "snow"))

    def do_POST(self):
        texts = json.loads(self.rfile.read(int(self.headers["content-length"])))["input"]
        vectors = [[0.1, *(sum(map(text.count, words)) for words in self.TOPICS)] for text in texts]
        body = json.dumps({"data": [{"index": at, "embedding": it} for at, it in enumerate(vectors)]})
        self.send_response(200)
        self.send_header("content-type", "application/json")
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@contextmanager
def embedder():
    """Yields the flags that make it a server's default embedder."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Embeddings) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield [f"--embedder-url=http://127.0.0.1:{server.server_port}/v1", "--embedder-model=topics"]
        server.shutdown()


class Relay(grpc.GenericRpcHandler):
    """Passes calls on. Each entry of `faults` is given one call's context once the server has answered it."""

    def __init__(self, target):
        self.faults = []
        self.requests = []
        unlimited = [("grpc.max_receive_message_length", -1)]
        self._channel = grpc.insecure_channel(target, unlimited)
        self._server = grpc.server(ThreadPoolExecutor(4), [self], options=unlimited)
        self.address = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"
        self._server.start()

    def service(self, details):
        def relay(request, context):
            self.requests.append(request)
            try:
                reply = self._channel.unary_unary(details.method)(request)
            except grpc.RpcError as error:
                context.abort(error.code(), error.details())
            if self.faults:
                self.faults.pop(0)(context)
            return reply

        return grpc.unary_unary_rpc_method_handler(relay)

    def close(self):
        self._server.stop(None).wait()
        self._channel.close()
