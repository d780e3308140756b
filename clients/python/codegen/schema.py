"""What the .proto files say."""

import os
import re
import tempfile
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FieldDescriptorProto as Field
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from grpc_tools import protoc

PACKAGE = "nearcast.v1"


def local_name(type_name: str) -> str:
    return type_name.removeprefix(f".{PACKAGE}.")


def is_vector(field: Any) -> bool:
    return bool(field.type == Field.TYPE_FLOAT and field.label == Field.LABEL_REPEATED)


class Schema:
    """Messages and enums are keyed by their names within the package."""

    def __init__(self, root: Path, called: set[str]) -> None:
        self._compiled = _compile(root)
        self._pool = descriptor_pool.DescriptorPool()
        for file in FileDescriptorSet.FromString(self._compiled).file:
            self._pool.Add(file)
        # Only a pool that has our options can read them.
        file_set: Any = message_factory.GetMessageClass(
            self._pool.FindMessageTypeByName("google.protobuf.FileDescriptorSet")
        )
        self.messages: dict[str, Any] = {}
        self.enums: dict[str, Any] = {}
        self.methods: dict[str, Any] = {}
        """By gRPC path."""
        self.comments: dict[str, str] = {}
        """By `Message` and `Message.field`."""
        for file in file_set.FromString(self._compiled).file:
            if file.package == PACKAGE:
                self._add(file, called)
        self.inputs = self._reached(method.input_type for method in self.methods.values())
        self.outputs = self._reached(method.output_type for method in self.methods.values())

    def option(self, element: Any, name: str) -> Any:
        return element.options.Extensions[self._pool.FindExtensionByName(f"{PACKAGE}.{name}")]

    def shorthand(self, message: str) -> Any:
        return next((f for f in self.messages[message].field if self.option(f, "shorthand")), None)

    def enum_names(self, enum: str, *, aliases: bool) -> dict[str, int]:
        """`METRIC_COSINE` is `cosine`. Aliases come last."""
        prefix = re.sub(r"(?<!^)(?=[A-Z])", "_", enum).upper() + "_"
        values = self.enums[enum].value
        names = {value.name.removeprefix(prefix).lower(): value.number for value in values if value.number}
        if aliases:
            names |= {alias: value.number for value in values if (alias := self.option(value, "alias"))}
        return names

    def runtime_descriptors(self) -> bytes:
        """The messages, with `bytes` for each `repeated float`, which is the same on the wire."""
        kept = FileDescriptorSet()
        left_out = {"google/protobuf/descriptor.proto", "nearcast/v1/options.proto"}
        for file in FileDescriptorSet.FromString(self._compiled).file:
            if file.name in left_out:
                continue
            file.dependency[:] = [name for name in file.dependency if name not in left_out]
            file.ClearField("source_code_info")
            file.ClearField("service")
            for field in (field for message in file.message_type for field in message.field):
                if is_vector(field):
                    field.type, field.label = Field.TYPE_BYTES, Field.LABEL_OPTIONAL
            kept.file.append(file)
        kept.DiscardUnknownFields()
        return kept.SerializeToString(deterministic=True)

    def _add(self, file: Any, called: set[str]) -> None:
        comments = {
            tuple(location.path): " ".join(location.leading_comments.split())
            for location in file.source_code_info.location
        }
        self.enums |= {enum.name: enum for enum in file.enum_type}
        for at, message in enumerate(file.message_type):
            self.messages[message.name] = message
            self.messages |= {f"{message.name}.{entry.name}": entry for entry in message.nested_type}
            # A location's path has the field numbers of `message_type` and `field`.
            self.comments[message.name] = comments[4, at]
            for place, field in enumerate(message.field):
                self.comments[f"{message.name}.{field.name}"] = comments[4, at, 2, place]
        for service in file.service:
            self.methods |= {
                f"/{PACKAGE}.{service.name}/{method.name}": method
                for method in service.method
                if method.name in called
            }

    def _reached(self, type_names: Iterable[str]) -> set[str]:
        reached: set[str] = set()
        waiting = list(type_names)
        while waiting:
            name = local_name(waiting.pop())
            if name in self.enums:
                reached.add(name)
            elif name in self.messages and name not in reached:
                reached.add(name)
                waiting += [field.type_name for field in self.messages[name].field]
        return reached


def _compile(root: Path) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        output = os.path.join(folder, "descriptors")
        status = protoc.main(
            [
                "protoc",
                f"--proto_path={root}",
                f"--proto_path={files('grpc_tools') / '_proto'}",
                "--include_imports",
                "--include_source_info",
                f"--descriptor_set_out={output}",
                *(path.relative_to(root).as_posix() for path in sorted(root.glob("nearcast/v1/*.proto"))),
            ]
        )
        if status != 0:
            raise RuntimeError(f"protoc could not compile {root}")
        return Path(output).read_bytes()
