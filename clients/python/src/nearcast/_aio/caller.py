from collections.abc import AsyncIterator
from typing import Any

from nearcast._errors import NearcastError
from nearcast._rpc import Attempts, Result, Rpc, checked_timeout
from nearcast._transport import AsyncTransport


class AsyncCaller:
    """Makes calls with a deadline, and repeats those that may succeed later."""

    def __init__(self, transport: AsyncTransport, timeout: float, retries: int) -> None:
        self._transport = transport
        self._timeout = checked_timeout(timeout)
        self._retries = retries

    async def call(self, rpc: Rpc[Result], /, *, timeout: float | None = None, **fields: Any) -> Result:
        request = rpc.serialize(fields)
        attempts = Attempts(self._timeout if timeout is None else timeout, self._retries)
        while True:
            try:
                return rpc.parse(await self._transport.send(rpc.path, request, attempts.time_left()))
            except NearcastError as error:
                delay = attempts.delay_after(error)
                if delay is None:
                    raise
            await self._transport.sleep(delay)

    async def job(self, rpc: Rpc[Result], /, *, timeout: float | None = None, **fields: Any) -> Result:
        """A call whose time grows with the data, and so has no deadline unless it is given one."""
        return await self.call(rpc, timeout=float("inf") if timeout is None else timeout, **fields)

    async def pages(self, rpc: Rpc[Result], /, **fields: Any) -> AsyncIterator[Result]:
        cursor = ""
        while True:
            page: Any = await self.call(rpc, cursor=cursor, **fields)
            cursor = page.next_cursor
            yield page
            if not cursor:
                return

    async def close(self) -> None:
        await self._transport.close()
