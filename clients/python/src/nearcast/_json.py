"""Payloads and filters as `google.protobuf.Struct`. What would not come back as it was written is refused."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

MAX_INTEGER = 2**53
MAX_DEPTH = 32


class BadValueError(Exception):
    """Gains the steps of its path on the way out, so that good input pays for none."""

    def __init__(self, problem: str) -> None:
        self.problem = problem
        self.path = ""

    def under(self, step: object) -> "BadValueError":
        if isinstance(step, int):
            self.path = f"[{step}]{self.path}"
        elif isinstance(step, str) and step.replace("$", "_").isidentifier():
            self.path = f".{step}{self.path}"
        else:
            self.path = f"[{json.dumps(str(step))}]{self.path}"
        return self

    def __str__(self) -> str:
        return f"{self.path.removeprefix('.')}: {self.problem}" if self.path else self.problem


def expected(what: str, value: object) -> BadValueError:
    return BadValueError(f"expected {what}, not {type(value).__name__}")


def checked_text(text: str) -> str:
    if not text.isascii():
        try:
            text.encode()
        except UnicodeEncodeError as error:
            raise BadValueError(f"has a lone surrogate at {error.start}, which UTF-8 cannot hold") from None
    return text


def write_struct(struct: Any, entries: object, depth: int = 1) -> None:
    if not isinstance(entries, Mapping):
        raise expected("a dict", entries)
    _enter(struct, depth)
    fields = struct.fields
    for key, value in entries.items():
        if not isinstance(key, str):
            raise BadValueError(f"the key {key!r} is not a string")
        try:
            write_value(fields[checked_text(key)], value, depth)
        except BadValueError as error:
            raise error.under(key) from None


def write_value(target: Any, value: object, depth: int = 1) -> None:
    if value is None:
        target.null_value = 0
    elif isinstance(value, str):
        target.string_value = checked_text(value)
    elif isinstance(value, (bool, np.bool_)):
        target.bool_value = bool(value)
    # NumPy counts a timedelta among the integers.
    elif isinstance(value, (int, np.integer)) and not isinstance(value, np.timedelta64):
        if abs(int(value)) > MAX_INTEGER:
            raise BadValueError("an integer beyond 2^53 would be rounded; send it as a string")
        target.number_value = int(value)
    elif isinstance(value, (float, np.floating)):
        if not math.isfinite(value):
            raise BadValueError(f"JSON cannot hold {value}; send None or a string")
        target.number_value = float(value)
    elif isinstance(value, Mapping):
        write_struct(target.struct_value, value, depth + 1)
    elif isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.ndim > 0):
        _enter(target.list_value, depth + 1)
        add = target.list_value.values.add
        for index, item in enumerate(value):
            try:
                write_value(add(), item, depth + 1)
            except BadValueError as error:
                raise error.under(index) from None
    else:
        remedy = "; send its isoformat()" if hasattr(value, "isoformat") else ""
        raise BadValueError(f"JSON cannot hold a value of type {type(value).__name__}{remedy}")


def _enter(container: Any, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise BadValueError(f"is nested deeper than the limit of {MAX_DEPTH} levels")
    container.SetInParent()


def read_struct(struct: Any) -> dict[str, Any]:
    fields = struct.fields
    # Protobuf's own order differs from one process to the next.
    return {key: read_value(fields[key]) for key in sorted(fields)}


def read_value(value: Any) -> Any:
    match value.WhichOneof("kind"):
        case "string_value":
            return value.string_value
        case "number_value":
            number = value.number_value
            return int(number) if number.is_integer() and abs(number) <= MAX_INTEGER else number
        case "bool_value":
            return value.bool_value
        case "struct_value":
            return read_struct(value.struct_value)
        case "list_value":
            return [read_value(item) for item in value.list_value.values]
    return None
