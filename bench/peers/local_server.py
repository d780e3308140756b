"""A peer's server on loopback. It is a child of the driver, where the benchmark finds it to pin it."""

import signal
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from typing import Any

HOST = "127.0.0.1"
START_SECONDS = 60
STOP_SECONDS = 15


class LocalServer:
    def __init__(self, command: Callable[[str], Sequence[str]], **options: Any) -> None:
        """`command` is given a free port. The options are those of `Popen`."""
        with socket.create_server((HOST, 0)) as probe:
            self.port: int = probe.getsockname()[1]
        self.process = subprocess.Popen(command(str(self.port)), stdin=subprocess.DEVNULL, **options)
        self.wait_until(lambda: socket.create_connection((HOST, self.port)).close(), OSError)

    def wait_until(self, attempt: Callable[[], object], passing: type[Exception]) -> None:
        deadline = time.monotonic() + START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                attempt()
            except passing:
                time.sleep(0.02)
            else:
                return
        self.stop()
        raise RuntimeError(f"the server did not start, and ended with code {self.process.returncode}")

    def stop(self) -> None:
        self.process.send_signal(signal.SIGINT)
        try:
            self.process.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
