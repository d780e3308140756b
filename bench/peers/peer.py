"""What the driver asks of a peer. A module in this folder has one class for it, named `Driven`."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[np.float32]
CORES = len(os.sched_getaffinity(0))


@dataclass(frozen=True)
class Task:
    """A point's id is its row. Under cosine the vectors have unit length, so the inner product serves."""

    points: Vectors
    queries: Vectors
    euclidean: bool
    k: int
    m: int
    ef_construction: int
    folder: Path

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    def pages(self, size: int) -> list[range]:
        count = len(self.points)
        return [range(first, min(first + size, count)) for first in range(0, count, size)]


@dataclass(frozen=True)
class Search:
    """Only `one` and `batch` are timed. Their inputs and results are converted outside them."""

    one: Callable[[Any], Any]
    inputs: Sequence[Any]
    rows: Callable[[Any], Iterable[Any]]
    """The ids in a result of `one`."""
    batch: Callable[[], Any] | None = None
    """All queries in one call, on one thread."""
    batch_rows: Callable[[Any], Iterable[Iterable[Any]]] = list


class Peer(ABC):
    variants: Sequence[str]
    """Ways to search what was built. The benchmark tunes each, and keeps the fastest."""

    def __init__(self, task: Task) -> None:
        self.task = task

    @abstractmethod
    def build(self) -> float:
        """Builds on all cores, leaves the index in the task's folder, and returns the seconds that count."""

    @abstractmethod
    def load(self) -> None:
        """Opens what `build` left, in this process or an earlier one."""

    @abstractmethod
    def search(self, variant: str, ef: int) -> Search:
        """Valid until the next call. A server's `one` is called by many threads at once."""

    def close(self) -> None:  # noqa: B027
        """Stops whatever was started."""
