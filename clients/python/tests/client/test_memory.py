import pytest

import nearcast


def texts(memories):
    return [memory.text for memory in memories]


def test_remember_recall_and_forget(db, name):
    alice, bob = db.memory(name, "alice"), db.memory(name, "bob")
    [tea] = alice.remember("Drinks green tea").ids
    alice.remember(
        ["Has a cat", {"text": "Flew to Oslo", "kind": "episode", "scope": "trip", "payload": {"n": 1}}]
    )
    bob.remember({"text": "Drinks black tea"})

    assert texts(alice.recall("tea", k=1).memories) == texts(alice.get([tea])) == ["Drinks green tea"]
    [episode] = alice.list(kinds=["episode"])
    assert (episode.kind, episode.scope, episode.payload) == ("episode", "trip", {"n": 1})
    assert len(list(alice.list(limit=1))) == 3

    with pytest.raises(nearcast.InvalidArgumentError):
        alice.forget([], scopes=["trip"])
    assert alice.forget(all=True, kinds=[]) == 0
    assert (alice.forget([tea]), alice.forget(scopes=["trip"]), alice.forget(all=True)) == (1, 1, 1)
    assert [entry.action for entry in alice.audit(limit=2)][:3] == ["forget"] * 3
    assert texts(bob.list()) == ["Drinks black tea"]


def test_procedures_and_notes(db, name):
    alice = db.memory(name, "alice")
    [brew] = alice.remember({"text": "Brew tea", "kind": "procedure", "name": "brew", "steps": ["boil"]}).ids
    assert alice.reinforce(brew, success=True) == pytest.approx(0.6)
    assert alice.reinforce(brew, success=False) == pytest.approx(0.55)

    with pytest.raises(nearcast.NotFoundError):
        alice.read_note("persona")
    alice.write_note("persona", "Be brief", read_only=True)
    with pytest.raises(nearcast.FailedPreconditionError):
        alice.write_note("persona", "Ramble")
    assert alice.read_note("persona").text == "Be brief"
