"""Dicts to messages and messages to dataclasses, by the descriptors.

The descriptors declare each `repeated float` as `bytes`, so a vector is copied as one buffer. They live in
a pool of their own, which ties them to no version of protobuf and to no other package's messages.
"""

import difflib
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.message import Message

from nearcast._errors import InvalidArgumentError
from nearcast._generated import schema, types
from nearcast._json import (
    BadValueError,
    checked_text,
    expected,
    read_struct,
    read_value,
    write_struct,
    write_value,
)

Convert = Callable[[Any], Any]
Write = Callable[[Any, Any], None]

_POOL = descriptor_pool.DescriptorPool()
for _file in FileDescriptorSet.FromString(schema.DESCRIPTORS).file:
    _POOL.Add(_file)


@cache
def message_class(name: str) -> Any:
    return message_factory.GetMessageClass(_POOL.FindMessageTypeByName(f"nearcast.v1.{name}"))


def encode(name: str, fields: object, *path: str | int) -> Any:
    """`path` is where an error says that the message is. A field that is None is left out."""
    message = message_class(name)()
    try:
        _write_message(message, fields)
    except BadValueError as error:
        for step in reversed(path):
            error.under(step)
        raise InvalidArgumentError(str(error)) from None
    return message


def decode(message: Any) -> Any:
    result, readers = _readers(message.DESCRIPTOR.name)
    return result(**{name: read(message) for name, read in readers})


def _write_message(message: Any, fields: object) -> None:
    name = message.DESCRIPTOR.name
    if isinstance(fields, Message):
        message.CopyFrom(fields)
        return
    if not isinstance(fields, Mapping):
        if name not in schema.SHORTHANDS:
            raise expected("a dict", fields)
        fields = {schema.SHORTHANDS[name]: fields}
    message.SetInParent()
    writers = _writers(name)
    for key, value in fields.items():
        try:
            if key not in writers:
                close = difflib.get_close_matches(str(key), writers, n=1)
                raise BadValueError("unknown field" + "".join(f"; did you mean {it}?" for it in close))
            if value is not None:
                writers[key](message, value)
        except BadValueError as error:
            raise error.under(key) from None


def _is_repeated(field: Any) -> bool:
    # `label` is gone from protobuf 7, and `is_repeated` came with 6.
    return bool(field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED)


def _map_value(field: Any) -> Any:
    entry = field.message_type
    return entry.fields_by_name["value"] if entry and entry.GetOptions().map_entry else None


@cache
def _writers(name: str) -> dict[str, Write]:
    return {field.name: _writer(field) for field in message_class(name).DESCRIPTOR.fields}


def _writer(field: Any) -> Write:
    name = field.name
    value_field = _map_value(field)
    item = value_field or field
    fill: Write | None = None
    if item.message_type:
        well_known: dict[str, Write] = {"Struct": write_struct, "Value": write_value}
        fill = well_known.get(item.message_type.name, _write_message)
    convert = _to_scalar(item)

    def write_one(message: Any, value: Any) -> None:
        if fill:
            fill(getattr(message, name), value)
        else:
            setattr(message, name, convert(value))

    def write_list(message: Any, values: Any) -> None:
        # A string is iterable, and `ids="doc"` must not mean three ids.
        if isinstance(values, (str, bytes, Mapping)) or not isinstance(values, Iterable):
            raise expected("a list", values)
        target = getattr(message, name)
        for index, value in enumerate(values):
            try:
                fill(target.add(), value) if fill else target.append(convert(value))
            except BadValueError as error:
                raise error.under(index) from None

    def write_map(message: Any, entries: Any) -> None:
        if not isinstance(entries, Mapping):
            raise expected("a dict", entries)
        target = getattr(message, name)
        for key, value in entries.items():
            try:
                if fill:
                    fill(target[_to_text(key)], value)
                else:
                    target[_to_text(key)] = convert(value)
            except BadValueError as error:
                raise error.under(key) from None

    return write_map if value_field else write_list if _is_repeated(field) else write_one


def _to_scalar(field: Any) -> Convert:
    if field.full_name in schema.VECTORS:
        return _to_vector
    if field.full_name in schema.ACCEPT_INTEGER:
        return lambda value: str(value) if _is_integer(value) else _to_text(value)
    if field.enum_type:
        return lambda value: _to_enum(schema.ENUMS[field.enum_type.name], value)
    converters: dict[int, Convert] = {
        FieldDescriptor.TYPE_STRING: _to_text,
        FieldDescriptor.TYPE_BYTES: _to_bytes,
        FieldDescriptor.TYPE_BOOL: _to_bool,
        FieldDescriptor.TYPE_DOUBLE: _to_float,
        FieldDescriptor.TYPE_FLOAT: _to_float,
        FieldDescriptor.TYPE_UINT64: lambda value: _to_unsigned(value, 2**64 - 1),
    }
    return converters.get(field.type, lambda value: _to_unsigned(value, 2**32 - 1))


def _is_integer(value: object) -> bool:
    return isinstance(value, (int, np.integer)) and not isinstance(value, bool)


def _to_vector(value: Any) -> bytes:
    try:
        array = np.asarray(value)
    except ValueError:
        raise BadValueError("expected one row of numbers") from None
    if array.ndim != 1 or array.dtype.kind not in "fiub":
        raise BadValueError(f"expected one row of numbers, not {array.dtype.name} of shape {array.shape}")
    if array.dtype != "<f4":
        # What overflows becomes infinite, which the server refuses by its place.
        with np.errstate(over="ignore"):
            array = array.astype("<f4")
    return array.tobytes()


def _to_text(value: object) -> str:
    if not isinstance(value, str):
        raise expected("a string", value)
    return checked_text(value)


def _to_bytes(value: object) -> bytes:
    if isinstance(value, np.ndarray) and value.dtype == np.uint8 and value.ndim == 1:
        return value.tobytes()
    if not isinstance(value, (bytes, bytearray, memoryview)):
        raise expected("bytes or one row of uint8", value)
    return bytes(value)


def _to_bool(value: object) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise expected("True or False", value)
    return bool(value)


def _to_float(value: Any) -> float:
    if not (_is_integer(value) or isinstance(value, (float, np.floating))):
        raise expected("a number", value)
    return float(value)


def _to_unsigned(value: Any, most: int) -> int:
    if not _is_integer(value):
        raise expected("an integer", value)
    if not 0 <= int(value) <= most:
        raise BadValueError(f"expected an integer from 0 to {most}, not {value}")
    return int(value)


def _to_enum(numbers: Mapping[str, int], value: object) -> int:
    number = numbers.get(_to_text(value).lower())
    if number is None:
        raise BadValueError(f"expected one of {', '.join(numbers)}, not {value!r}")
    return number


@cache
def _readers(name: str) -> tuple[Any, list[tuple[str, Convert]]]:
    result = getattr(types, schema.RENAMED.get(name, name))
    return result, [(field.name, _reader(field)) for field in message_class(name).DESCRIPTOR.fields]


def _reader(field: Any) -> Convert:
    name = field.name
    value_field = _map_value(field)
    convert = _from_wire(value_field or field)
    if value_field:
        return lambda message: {key: convert(item) for key, item in getattr(message, name).items()}
    if _is_repeated(field):
        return lambda message: [convert(item) for item in getattr(message, name)]
    if field.has_presence and convert is not read_struct:
        return lambda message: convert(getattr(message, name)) if message.HasField(name) else None
    return lambda message: convert(getattr(message, name))


def _from_wire(field: Any) -> Convert:
    if field.full_name in schema.VECTORS:
        # An array over `bytes` would be read-only.
        return lambda data: np.frombuffer(bytearray(data), "<f4")
    if field.message_type:
        well_known: dict[str, Convert] = {"Struct": read_struct, "Value": read_value}
        return well_known.get(field.message_type.name, decode)
    if field.enum_type:
        names = {number: name for name, number in reversed(schema.ENUMS[field.enum_type.name].items())}
        # A newer server may send a value that has no name here.
        return lambda number: names.get(number, "unspecified")
    return lambda value: value
