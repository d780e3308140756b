"""The cluster, its backups and its keys."""

from __future__ import annotations

import builtins

from typing_extensions import Unpack

from nearcast import types as t
from nearcast._aio.caller import AsyncCaller
from nearcast._generated import rpcs


class AsyncCluster:
    def __init__(self, caller: AsyncCaller) -> None:
        self._caller = caller

    async def get(self, **options: Unpack[t.CallOptions]) -> t.GetClusterResponse:
        """Returns the nodes, the shards with their replicas, and the jobs under way."""
        return await self._caller.call(rpcs.GetCluster, **options)

    async def verify(self, **options: Unpack[t.VerifyClusterOptions]) -> t.VerifyClusterResponse:
        """Compares the replicas of every shard."""
        return await self._caller.job(rpcs.VerifyCluster, **options)

    async def purge(self, **options: Unpack[t.CallOptions]) -> None:
        """Removes all that was deleted, replaced or expired from every file."""
        await self._caller.job(rpcs.PurgeCluster, **options)

    async def drain_node(self, node: str, **options: Unpack[t.DrainNodeOptions]) -> t.DrainNodeResponse:
        """Starts to move every replica off a node."""
        return await self._caller.call(rpcs.DrainNode, node=node, **options)

    async def remove_node(self, node: str, **options: Unpack[t.RemoveNodeOptions]) -> t.RemoveNodeResponse:
        """Starts to drain a node, which is forgotten once it has no replica."""
        return await self._caller.call(rpcs.RemoveNode, node=node, **options)

    async def reshape(self, **options: Unpack[t.ReshapeClusterOptions]) -> t.ReshapeClusterResponse:
        """Starts to change the number of `shards` or `replicas`."""
        return await self._caller.call(rpcs.ReshapeCluster, **options)

    async def pause_rebalancing(self, **options: Unpack[t.WriteOptions]) -> None:
        await self._caller.call(rpcs.PauseRebalancing, **options)

    async def resume_rebalancing(self, **options: Unpack[t.WriteOptions]) -> None:
        await self._caller.call(rpcs.ResumeRebalancing, **options)

    async def plan_rebalancing(self, **options: Unpack[t.CallOptions]) -> t.PlanRebalancingResponse:
        """Returns what rebalancing would do from here, and changes nothing."""
        return await self._caller.call(rpcs.PlanRebalancing, **options)


class AsyncBackups:
    def __init__(self, caller: AsyncCaller) -> None:
        self._caller = caller

    async def create(self, name: str, **options: Unpack[t.CreateBackupOptions]) -> t.Backup:
        """Writes one consistent cut of the cluster, and returns when it is stored."""
        return await self._caller.job(rpcs.CreateBackup, name=name, **options)

    async def list(self, **options: Unpack[t.CallOptions]) -> builtins.list[t.Backup]:
        return (await self._caller.call(rpcs.ListBackups, **options)).backups

    async def get(self, name: str, **options: Unpack[t.CallOptions]) -> t.Backup:
        return await self._caller.call(rpcs.GetBackup, name=name, **options)

    async def verify(self, name: str, **options: Unpack[t.CallOptions]) -> t.VerifyBackupResponse:
        """Reads every byte of a backup, and checks it against the manifest."""
        return await self._caller.job(rpcs.VerifyBackup, name=name, **options)

    async def delete(self, name: str, **options: Unpack[t.WriteOptions]) -> None:
        await self._caller.job(rpcs.DeleteBackup, name=name, **options)

    async def restore(self, name: str, **options: Unpack[t.RestoreBackupOptions]) -> t.RestoreBackupResponse:
        """Restores a backup or a part of it, and returns when that is in use."""
        return await self._caller.job(rpcs.RestoreBackup, name=name, **options)


class AsyncKeys:
    def __init__(self, caller: AsyncCaller) -> None:
        self._caller = caller

    async def create(self, name: str, *, role: t.Role, **options: Unpack[t.CreateKeyOptions]) -> t.Key:
        """Makes an API key. Only this answer has its `secret`."""
        return await self._caller.call(rpcs.CreateKey, name=name, role=role, **options)

    async def list(self, **options: Unpack[t.CallOptions]) -> builtins.list[t.Key]:
        return (await self._caller.call(rpcs.ListKeys, **options)).keys

    async def revoke(self, id: str, **options: Unpack[t.WriteOptions]) -> None:
        await self._caller.call(rpcs.RevokeKey, id=id, **options)

    async def caller(self, **options: Unpack[t.CallOptions]) -> t.GetCallerResponse:
        """Says what this client's own key allows."""
        return await self._caller.call(rpcs.GetCaller, **options)
