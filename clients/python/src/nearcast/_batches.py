"""Cuts a write of any size into requests."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from typing import Any

from nearcast._codec import encode
from nearcast._errors import InvalidArgumentError, NearcastError
from nearcast.types import Ids, Matrix, PointInput

# Far below the server's limits, since a small server admits only 8 MiB at a time.
MAX_BATCH_BYTES = 4 * 2**20


def batches(message: str, field: str, items: Iterable[object], batch_size: int) -> Iterator[list[Any]]:
    """Reads only one item beyond the batch that it yields. `field` is where the request has them."""
    if batch_size < 1:
        raise InvalidArgumentError(f"batch_size: expected 1 or more, not {batch_size}")
    batch: list[Any] = []
    size = 0
    for index, item in enumerate(several(field, items)):
        encoded = encode(message, item, field, index)
        item_bytes = encoded.ByteSize()
        if batch and (size + item_bytes > MAX_BATCH_BYTES or len(batch) >= batch_size):
            yield batch
            batch, size = [], 0
        batch.append(encoded)
        size += item_bytes
    if batch:
        yield batch


def several(field: str, items: Iterable[object]) -> Iterable[object]:
    if isinstance(items, Mapping):
        raise InvalidArgumentError(f"{field}: expected a list of {field}, not one dict")
    if not isinstance(items, Iterable):
        raise InvalidArgumentError(f"{field}: expected a list of {field}, not {type(items).__name__}")
    return items


def rows(
    ids: Ids, vectors: Matrix | None, payloads: Sequence[Mapping[str, Any] | None] | None
) -> Iterator[PointInput]:
    columns: dict[str, Any] = {"ids": ids, "vectors": vectors, "payloads": payloads}
    for name, column in columns.items():
        if column is None:
            continue
        if isinstance(column, (str, bytes, Mapping)) or not isinstance(column, Sized):
            raise InvalidArgumentError(f"{name}: expected a list or an array, not {type(column).__name__}")
        if len(column) != len(ids):
            raise InvalidArgumentError(f"{name} has {len(column)} rows, but there are {len(ids)} ids")
    filled: list[Any] = [[None] * len(ids) if column is None else column for column in columns.values()]
    return ({"id": i, "vector": v, "payload": p} for i, v, p in zip(*filled, strict=True))


def renumber(error: NearcastError, field: str, offset: int) -> None:
    """The server counts items from the start of its request, and the caller from the start of the write."""
    error.args = (re.sub(rf"^{field}\[(\d+)]", lambda at: f"{field}[{int(at[1]) + offset}]", str(error)),)


def require_one_selector(**selectors: object) -> None:
    """The server cannot tell an empty list from none, and would delete by the other selector."""
    given = [name for name, value in selectors.items() if value is not None and value is not False]
    if len(given) != 1:
        raise InvalidArgumentError(f"give exactly one of {', '.join(selectors)}")


def is_empty(values: object) -> bool:
    return isinstance(values, Sized) and len(values) == 0
