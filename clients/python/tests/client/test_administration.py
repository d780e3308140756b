from pathlib import Path

import pytest

import nearcast


def test_the_package_says_that_it_is_typed():
    assert Path(nearcast.__file__).with_name("py.typed").exists()


def test_the_life_of_a_collection(db, name):
    created = db.collections.create(name, dimension=3, metric="L2", index={"m": 8}, text_fields=["body"])
    assert (created.metric, created.index.m, created.tenant_quota) == ("euclidean", 8, None)
    assert created.text_fields == [nearcast.types.TextField(path="body", language="english")]
    with pytest.raises(nearcast.AlreadyExistsError):
        db.collections.create(name, dimension=3)
    db.collections.update(name, payload_indexes=[{"path": "n", "type": "bool"}], drop_text_fields=["body"])
    db.collections.optimize(name)
    changed = db.collections.get(name)
    assert (changed.payload_indexes[0].type, changed.text_fields) == ("boolean", [])
    assert db.collections.exists(name)
    assert name in [collection.name for collection in db.collections.list()]
    db.collections.delete(name)
    assert not db.collections.exists(name)


def test_tenants_are_apart(db, name):
    db.collections.create(name, dimension=1, multi_tenant=True)
    for tenant in ("alice", "bob", "$shared"):
        db.collection(name, tenant=tenant).upsert([{"id": tenant, "vector": [1]}])
    alice, tenants = db.collection(name, tenant="alice"), db.collection(name).tenants
    assert [hit.id for hit in alice.search([1]).hits] == ["alice"]
    assert [hit.id for hit in alice.search_batch([[1]])[0].hits] == ["alice"]
    assert [hit.tenant for hit in alice.search([1], tenants=["alice", "$shared"]).hits] == [
        "$shared",
        "alice",
    ]
    with pytest.raises(TypeError, match="tenant"):
        alice.count(tenant="bob")
    with pytest.raises(nearcast.InvalidArgumentError):
        db.collection(name).count()

    assert [tenant.name for tenant in tenants.list(limit=1)] == ["$shared", "alice", "bob"]
    tenants.update("alice", quota={"max_points": 1})
    assert tenants.get("alice").quota.max_points == 1
    with pytest.raises(nearcast.ResourceExhaustedError):
        alice.upsert([{"id": "more", "vector": [1]}])
    assert (tenants.delete("bob"), alice.count()) == (1, 1)


def test_backup_and_restore(db, docs, name):
    docs.upsert([{"id": "a", "vector": [1, 2]}])
    assert db.backups.create(name, collections=[name]).point_count == 1
    assert [backup.name for backup in db.backups.list()] == [name]
    assert (db.backups.get(name).state, db.backups.verify(name).intact) == ("complete", True)
    db.backups.restore(name, collections=[name], new_name=f"{name}-copy")
    assert db.collection(f"{name}-copy").count() == 1
    db.backups.delete(name)
    assert db.backups.list() == []


def test_the_cluster(db):
    assert [node.alive for node in db.cluster.get().nodes] == [True]
    assert db.cluster.verify().consistent
    db.cluster.pause_rebalancing()
    assert db.cluster.get().rebalancing.paused
    db.cluster.resume_rebalancing()
    assert not db.cluster.get().rebalancing.paused
    assert db.cluster.plan_rebalancing().obstacles == []
    assert db.cluster.reshape(shards=3, dry_run=True).steps
    for call in (db.cluster.drain_node, db.cluster.remove_node):
        with pytest.raises(nearcast.NotFoundError, match="nobody"):
            call("nobody", dry_run=True)
