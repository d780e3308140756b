import asyncio
import inspect
import os
import uuid

import pytest
from servers import Relay, embedder, serve

import nearcast

for variable in ("LANGSMITH_TRACING", "LANGCHAIN_TRACING_V2"):
    os.environ[variable] = "false"
os.environ["no_grpc_proxy"] = "127.0.0.1"  # noqa: SIM112


@pytest.fixture(scope="session")
def address(tmp_path_factory):
    with embedder() as flags, serve(tmp_path_factory.mktemp("server"), "--shards=2", *flags) as address:
        yield address


@pytest.fixture(scope="session")
def client(address):
    with nearcast.connect(address) as client:
        yield client


@pytest.fixture
def name():
    return f"c-{uuid.uuid4().hex}"


@pytest.fixture
def relay(address):
    relay = Relay(address)
    yield relay
    relay.close()


class Awaited:
    """An object of the asynchronous client, with every result awaited, so that one test serves both."""

    def __init__(self, target, loop):
        self._target, self._loop = target, loop

    def __getattr__(self, name):
        return Awaited(getattr(self._target, name), self._loop)

    def __call__(self, *args, **kwargs):
        result = self._target(*args, **kwargs)
        if inspect.iscoroutine(result):
            return self._loop.run_until_complete(result)
        if inspect.isasyncgen(result):
            return iter(lambda: self._loop.run_until_complete(anext(result, None)), None)
        return Awaited(result, self._loop)


@pytest.fixture(params=["sync", "async"])
def connect(request):
    loop = asyncio.new_event_loop()
    opened = []

    def connect(*args, **kwargs):
        opener = nearcast.connect if request.param == "sync" else Awaited(nearcast.connect_async, loop)
        opened.append(opener(*args, **kwargs))
        return opened[-1]

    yield connect
    for client in opened:
        client.close()
    loop.run_until_complete(loop.shutdown_asyncgens())
    loop.close()


@pytest.fixture
def db(connect, address):
    return connect(address)


@pytest.fixture
def docs(db, name):
    db.collections.create(name, dimension=2, metric="euclidean", text_fields=["text"])
    return db.collection(name)
