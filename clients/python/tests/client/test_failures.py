import asyncio
import pickle
import socket
import subprocess
import threading
import time

import grpc
import numpy as np
import pytest
from servers import serve

import nearcast

ADMIN_KEY = "an-admin-key-for-the-python-tests"


def lose_reply(context):
    context.abort(grpc.StatusCode.UNAVAILABLE, "the reply was lost")


def overloaded(milliseconds):
    def fault(context):
        context.set_trailing_metadata([("grpc-retry-pushback-ms", str(milliseconds))])
        context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "overloaded")

    return fault


def hang(context):
    ended = threading.Event()
    if context.add_callback(ended.set):
        ended.wait()


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A server with TLS, keys and a rate limit, as arguments of `connect`."""
    folder = tmp_path_factory.mktemp("guarded")
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1 -keyout api.key -out api.crt"
    subprocess.run(request.split(), cwd=folder, check=True, capture_output=True)
    flags = [f"--tls-cert={folder}/api.crt", f"--tls-key={folder}/api.key", "--tenant-rate-limit=100"]
    with serve(folder, *flags, NEARCAST_ADMIN_KEY=ADMIN_KEY) as address:
        yield {"address": address, "ca": folder / "api.crt"}


def test_a_write_whose_reply_is_lost_is_applied_once(connect, relay, docs, name):
    relay.faults = [lose_reply, lose_reply]
    written = connect(relay.address).collection(name).upsert([{"id": "a", "vector": [1, 2], "if_version": 0}])
    assert len(relay.requests) == 3
    assert written.versions == [docs.get(["a"])[0].version]


def test_retries_end_and_spare_what_cannot_succeed(connect, relay):
    db = connect(relay.address, retries=1)
    relay.faults = [lose_reply] * 2
    with pytest.raises(nearcast.UnavailableError, match="the reply was lost"):
        db.keys.caller()
    relay.faults = [lambda context: context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "quota")]
    with pytest.raises(nearcast.ResourceExhaustedError):
        db.keys.caller()
    with pytest.raises(nearcast.NotFoundError) as failure:
        db.collection("missing").count()
    assert len(relay.requests) == 2 + 1 + 1
    assert pickle.loads(pickle.dumps(failure.value)).code == "NOT_FOUND"


def test_the_servers_delay_is_kept_unless_it_passes_the_deadline(connect, relay):
    db = connect(relay.address)
    relay.faults = [overloaded(300)]
    start = time.monotonic()
    db.keys.caller()
    assert time.monotonic() - start >= 0.3
    relay.faults = [overloaded(60_000)]
    with pytest.raises(nearcast.ResourceExhaustedError) as failure:
        db.keys.caller()
    assert failure.value.retry_delay == 60


def test_a_deadline_ends_a_call(connect, relay):
    relay.faults = [hang, hang]
    with pytest.raises(nearcast.DeadlineExceededError):
        connect(relay.address).keys.caller(timeout=0.1)
    with pytest.raises(TimeoutError):
        connect(relay.address, timeout=0.1).keys.caller()


def test_no_server_and_a_closed_client(connect):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        db = connect(f"127.0.0.1:{unused.getsockname()[1]}", retries=0)
        with pytest.raises(nearcast.UnavailableError):
            db.keys.caller()
    db.close()
    with pytest.raises(nearcast.FailedPreconditionError, match="closed"):
        db.keys.caller()


def test_bad_settings_are_refused_without_quoting_a_key(connect, address):
    for settings in [{"address": f"http://{address}"}, {"api_key": "secret\n"}, {"ca": b"x"}, {"timeout": 0}]:
        with pytest.raises(nearcast.InvalidArgumentError, match=f"^{next(iter(settings))}: ") as failure:
            connect(**{"address": address, **settings})
        assert "secret" not in str(failure.value)


def test_a_request_past_the_limit_states_it(docs):
    with pytest.raises(nearcast.ResourceExhaustedError, match="limit is 64 MiB"):
        docs.search(np.zeros(2**24, np.float32))
    assert docs.count() == 0


def test_tls_and_keys(connect, guarded, name):
    with pytest.raises(nearcast.UnavailableError):
        connect(guarded["address"], tls=True, api_key=ADMIN_KEY, retries=0).keys.caller()
    with pytest.raises(nearcast.UnauthenticatedError):
        connect(**guarded).collections.list()
    admin = connect(**guarded, api_key=ADMIN_KEY)
    key = admin.keys.create(name, role="reader", tenant="alice")
    assert key.secret not in repr(key)
    assert [(it.id, it.secret) for it in admin.keys.list()] == [(key.id, None)]
    reader = connect(guarded["address"], ca=guarded["ca"].read_bytes(), api_key=key.secret)
    assert (reader.keys.caller().role, reader.keys.caller().tenant) == ("reader", "alice")
    with pytest.raises(nearcast.PermissionDeniedError):
        reader.collections.create(name, dimension=1)
    admin.keys.revoke(key.id)
    with pytest.raises(nearcast.UnauthenticatedError):
        reader.keys.caller()


def test_a_rate_limit_is_waited_out(connect, guarded, name):
    patient = connect(**guarded, api_key=ADMIN_KEY)
    patient.collections.create(name, dimension=0, multi_tenant=True)
    hasty = connect(**guarded, api_key=ADMIN_KEY, retries=0).collection(name, tenant="alice")
    with pytest.raises(nearcast.ResourceExhaustedError) as failure:
        all(hasty.upsert(ids=range(40)) for _ in range(200))
    assert failure.value.retry_delay > 0
    assert patient.collection(name, tenant="alice").upsert(ids=range(40)).upserted == 40


def test_one_async_client_serves_many_tasks_and_loops(address):
    db = nearcast.connect_async(address)

    async def ask():
        return {caller.name for caller in await asyncio.gather(*(db.keys.caller() for _ in range(20)))}

    async def ask_and_close():
        async with db:
            return await ask()

    assert asyncio.run(ask()) == asyncio.run(ask_and_close()) == {"anonymous"}
