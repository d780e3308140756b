from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from nearcast import types as t
from nearcast._aio.caller import AsyncCaller
from nearcast._generated import rpcs
from nearcast._rpc import checked_timeout

# The most time that a server gives a query.
LONGEST_QUERY_SECONDS = 120


async def run_query(
    caller: AsyncCaller, statement: str, params: Mapping[str, Any] | None, **fields: Any
) -> t.QueryResponse:
    if (timeout := fields.get("timeout")) is not None:
        fields["timeout_ms"] = math.ceil(1000 * min(checked_timeout(timeout), LONGEST_QUERY_SECONDS))
    answer = await caller.call(rpcs.Query, query=statement, params=params, **fields)
    # A Struct has no order.
    answer.rows = [{name: row[name] for name in answer.columns if name in row} for row in answer.rows]
    return answer
