"""Runs the peer whose module is named in the argument: one JSON call a line in, one JSON reply a line out."""

import importlib
import itertools
import json
import os
import signal
import sys
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from peer import Peer, Search, Task, Vectors

MOST_IN_FLIGHT = 64
LEAST_CALLS_A_LANE = 4


def read_vectors(file: str, dimension: int, metric: str) -> Vectors:
    vectors = np.fromfile(file, dtype=np.float32).reshape(-1, dimension)
    if metric == "cosine":
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors


class Session:
    def __init__(self, module: str) -> None:
        self.module = module
        self.peer: Peer | None = None
        self.current: tuple[tuple[str, int], Search] | None = None
        # The threads last, because a server's client has a connection for each.
        self.lanes = ThreadPoolExecutor(MOST_IN_FLIGHT)

    def open(self, setup: dict[str, Any]) -> dict[str, Any]:
        points, queries = (
            read_vectors(setup[file], setup["dimension"], setup["metric"])
            for file in ("pointsFile", "queriesFile")
        )
        euclidean = setup["metric"] == "euclidean"
        graph = (setup["m"], setup["efConstruction"])
        task = Task(points, queries, euclidean, setup["k"], *graph, Path(setup["folder"]))
        peer: Peer = importlib.import_module(self.module).Driven(task)
        self.peer = peer
        seconds = None if setup["isBuilt"] else peer.build()
        peer.load()
        return {"buildSeconds": seconds, "variants": list(peer.variants)}

    def answer(self, setting: dict[str, Any]) -> list[list[int]]:
        search = self.search(setting)
        if setting["batch"] and search.batch:
            found = search.batch_rows(search.batch())
        else:
            found = [search.rows(search.one(query)) for query in search.inputs]
        # A short answer is padded with -1.
        return [[int(row) for row in rows if int(row) >= 0] for rows in found]

    def passes(self, setting: dict[str, Any]) -> dict[str, Any] | None:
        """Whole passes over the queries. None if a batch is asked of a peer that has no such call."""
        search = self.search(setting)
        if setting["batch"] and not search.batch:
            return None
        batch, one, inputs, clock = search.batch, search.one, search.inputs, time.perf_counter
        cpu, marks, queries = time.process_time(), [clock()], 0
        while queries == 0 or marks[-1] - marks[0] < setting["seconds"]:
            if batch and setting["batch"]:
                batch()
                marks.append(clock())
            else:
                for query in inputs:
                    one(query)
                    marks.append(clock())
            queries += len(inputs)
        cpu = time.process_time() - cpu
        return measured(gaps(marks), queries, marks[-1] - marks[0], cpu)

    def traffic(self, setting: dict[str, Any]) -> dict[str, Any]:
        """Keeps `inFlight` calls going. A slow server would take too long over a whole pass."""
        search, width = self.search(setting), setting["inFlight"]
        turns = itertools.count(setting["first"])
        cpu, start = time.process_time(), time.perf_counter()

        def lane(_: int) -> list[float]:
            marks = [time.perf_counter()]
            while len(marks) <= LEAST_CALLS_A_LANE or marks[-1] - start < setting["seconds"]:
                search.one(search.inputs[next(turns) % len(search.inputs)])
                marks.append(time.perf_counter())
            return gaps(marks)

        latencies = list(itertools.chain.from_iterable(self.lanes.map(lane, range(width))))
        return measured(latencies, len(latencies), time.perf_counter() - start, time.process_time() - cpu)

    def search(self, setting: dict[str, Any]) -> Search:
        assert self.peer, "the first call must be open"
        key = (setting["variant"], setting["ef"])
        if self.current is None or self.current[0] != key:
            self.current = (key, self.peer.search(*key))
        return self.current[1]


def gaps(marks: list[float]) -> list[float]:
    return [after - before for before, after in itertools.pairwise(marks)]


def measured(latencies: list[float], queries: int, wall: float, cpu: float) -> dict[str, Any]:
    latencies_ms = [round(1e3 * latency, 5) for latency in latencies]
    return {"latenciesMs": latencies_ms, "queries": queries, "wallMs": 1e3 * wall, "cpuUs": 1e6 * cpu}


def main() -> None:
    # Native libraries print to standard output, so the replies get a descriptor of their own.
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    session = Session(sys.argv[1])
    try:
        for line in sys.stdin:
            request = json.loads(line)
            try:
                reply = {"result": getattr(session, request["call"])(request["argument"])}
            except Exception as error:
                traceback.print_exc()
                reply = {"error": f"{type(error).__name__}: {error}"}
            print(json.dumps(reply), file=replies, flush=True)
    finally:
        if session.peer:
            session.peer.close()


if __name__ == "__main__":
    main()
