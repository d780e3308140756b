"""Python source for a schema: dataclasses for what is returned, and typed dicts for what is sent."""

from typing import Any

from google.protobuf.descriptor_pb2 import FieldDescriptorProto as Field

from codegen.schema import PACKAGE, Schema, is_vector, local_name

# The client's own classes have these names.
RENAMED = {"Collection": "CollectionInfo", "Memory": "MemoryRecord"}

# The fields that a method sets itself, besides `collection` and its `tenant`. The rest are its options.
ARGUMENTS = {
    "CountValues": {"path"},
    "CreateBackup": {"name"},
    "CreateCollection": {"name"},
    "CreateKey": {"name", "role"},
    "Delete": {"ids", "filter", "all"},
    "DrainNode": {"node"},
    "Forget": {"ids", "scopes", "all"},
    "Get": {"ids"},
    "GetDegrees": {"ids"},
    "ListEdges": {"id"},
    "Query": {"query", "params", "timeout_ms"},
    "Recall": {"query"},
    "RemoveNode": {"node"},
    "RestoreBackup": {"name"},
    "Search": {"vector"},
    "SearchGraph": {"search"},
    "Traverse": {"starts"},
    "WriteNote": {"name", "text"},
}

# Message fields that the server always sets, so that callers need not test for None.
ALWAYS_SET = {
    "Collection.index",
    "Collection.indexing",
    "Collection.routing",
    "GetClusterResponse.rebalancing",
    "QueryResponse.stats",
    "ReadNoteResponse.note",
    "SearchGraphResponse.search_stats",
    "SearchGraphResponse.stats",
    "SearchResponse.stats",
    "TraverseResponse.stats",
}

SCALARS = {
    Field.TYPE_BOOL: "bool",
    Field.TYPE_BYTES: "builtins.bytes",
    Field.TYPE_DOUBLE: "float",
    Field.TYPE_FLOAT: "float",
    Field.TYPE_STRING: "str",
}

TYPES_PREAMBLE = '''
from __future__ import annotations

import builtins
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = Sequence[float] | NDArray[Any]
Matrix: TypeAlias = Sequence[Vector] | NDArray[Any]
Ids: TypeAlias = Sequence[str | int] | NDArray[Any]


class CallOptions(TypedDict, total=False):
    timeout: float | None
    """Seconds for each request with its retries. `math.inf` is no deadline."""


class WriteOptions(CallOptions, total=False):
    request_id: str | None
    """Makes a repeat of the call safe for ten minutes. The client's own retries are safe without it."""
'''


def render_types(schema: Schema, options: set[str]) -> str:
    renderer = TypeRenderer(schema)
    requests = {local_name(method.input_type) for method in schema.methods.values()}
    types = {
        name: f"{name}: TypeAlias = Literal{list(schema.enum_names(name, aliases=name in schema.inputs))}"
        for name in schema.enums
        if name in schema.inputs | schema.outputs
    }
    for name, message in schema.messages.items():
        if message.options.map_entry:
            continue
        if name in schema.outputs:
            types[RENAMED.get(name, name)] = renderer.result(name)
        if name in schema.inputs - requests:
            types[renderer.input_name(name)] = renderer.input(name)
        if (method := name.removesuffix("Request")) in options:
            types[f"{method}Options"] = renderer.options(method)
    types["SearchInput"] = renderer.search_input()
    names = ["CallOptions", "Ids", "Matrix", "Vector", "WriteOptions", *types]
    return "\n\n".join([TYPES_PREAMBLE, *types.values(), f"__all__ = {sorted(names)}\n"])


def render_rpcs(schema: Schema) -> str:
    lines = ["from nearcast._generated import types", "from nearcast._rpc import Rpc", ""]
    for path, method in schema.methods.items():
        request, response = local_name(method.input_type), local_name(method.output_type)
        result = RENAMED.get(response, response)
        lines.append(f"{method.name} = Rpc[types.{result}]({path!r}, {request!r}, {response!r})")
    return "\n".join(lines) + "\n"


def render_schema(schema: Schema) -> str:
    fields = {
        f"{PACKAGE}.{name}.{field.name}": field
        for name, message in schema.messages.items()
        for field in message.field
    }
    constants = {
        "DESCRIPTORS": schema.runtime_descriptors(),
        "RENAMED": RENAMED,
        "VECTORS": [name for name, field in fields.items() if is_vector(field)],
        "ACCEPT_INTEGER": [name for name, field in fields.items() if schema.option(field, "accepts_integer")],
        "SHORTHANDS": {name: field.name for name in schema.messages if (field := schema.shorthand(name))},
        "ENUMS": {name: schema.enum_names(name, aliases=True) for name in schema.enums},
    }
    return "".join(f"{name} = {value!r}\n" for name, value in constants.items())


class TypeRenderer:
    def __init__(self, schema: Schema) -> None:
        self.schema = schema

    def result(self, name: str) -> str:
        fields = {field.name: self._result_field(name, field) for field in self.schema.messages[name].field}
        if "secret" in fields:
            fields["secret"] += " = field(repr=False)"
        # `==` on arrays gives no single answer.
        comparable = not any(map(is_vector, self.schema.messages[name].field))
        head = f"@dataclass(slots=True, kw_only=True, eq={comparable})\nclass {RENAMED.get(name, name)}"
        return self._class(head, name, fields)

    def input_name(self, name: str) -> str:
        return f"{name}Input" if name in self.schema.outputs else name

    def input(self, name: str) -> str:
        return self._class(f"class {self.input_name(name)}(TypedDict, total=False)", name, self._inputs(name))

    def options(self, method: str) -> str:
        name = f"{method}Request"
        fields = self._inputs(name)
        base = "WriteOptions" if "request_id" in fields else "CallOptions"
        taken = {"request_id", "cursor", *ARGUMENTS.get(method, ())}
        if "collection" in fields:
            taken |= {"collection", "tenant"}
        fields = {field: type_ for field, type_ in fields.items() if field not in taken}
        return self._class(f"class {method}Options({base}, total=False)", name, fields)

    def search_input(self) -> str:
        fields = self._inputs("SearchRequest")
        del fields["collection"]
        return self._class("class SearchInput(TypedDict, total=False)", "SearchRequest", fields)

    def _class(self, head: str, message: str, fields: dict[str, str]) -> str:
        lines = [f"{head}:", f"    {self.schema.comments[message]!r}"]
        for name, type_ in fields.items():
            lines += [f"    {name}: {type_}", f"    {self.schema.comments[f'{message}.{name}']!r}"]
        return "\n".join(lines) + "\n"

    def _map_value(self, field: Any) -> Any:
        entry = self.schema.messages.get(local_name(field.type_name))
        return entry.field[1] if entry is not None and entry.options.map_entry else None

    def _inputs(self, message: str) -> dict[str, str]:
        return {f.name: f"{self._input_field(f)} | None" for f in self.schema.messages[message].field}

    def _input_field(self, field: Any) -> str:
        if is_vector(field):
            return "Vector"
        if value := self._map_value(field):
            return f"Mapping[str, {self._input_item(value)}]"
        item = self._input_item(field)
        return f"Sequence[{item}] | NDArray[Any]" if field.label == Field.LABEL_REPEATED else item

    def _input_item(self, field: Any) -> str:
        name = local_name(field.type_name)
        if name in self.schema.messages:
            shorthand = self.schema.shorthand(name)
            return self.input_name(name) + (f" | {self._input_field(shorthand)}" if shorthand else "")
        if self.schema.option(field, "accepts_integer"):
            return "str | int"
        if field.type == Field.TYPE_BYTES:
            return "builtins.bytes | NDArray[np.uint8]"
        return self._result_item(field).replace("dict[", "Mapping[")

    def _result_field(self, message: str, field: Any) -> str:
        if is_vector(field):
            return "NDArray[np.float32]"
        if value := self._map_value(field):
            return f"dict[str, {self._result_item(value)}]"
        item = self._result_item(field)
        if field.label == Field.LABEL_REPEATED:
            return f"list[{item}]"
        optional = field.proto3_optional or local_name(field.type_name) in self.schema.messages
        return f"{item} | None" if optional and f"{message}.{field.name}" not in ALWAYS_SET else item

    def _result_item(self, field: Any) -> str:
        name = local_name(field.type_name)
        well_known = {".google.protobuf.Struct": "dict[str, Any]", ".google.protobuf.Value": "Any"}
        return well_known.get(name) or RENAMED.get(name, name) or SCALARS.get(field.type, "int")
