"""Lets an edge that was read be written or removed as it is."""

from collections.abc import Mapping

from nearcast.types import Edge


def edge_fields(edge: object) -> object:
    if not isinstance(edge, Edge):
        return edge
    return {"source": edge.source, "label": edge.label, "target": edge.target, "properties": edge.properties}


def edge_key(edge: object) -> object:
    fields = edge_fields(edge)
    if not isinstance(fields, Mapping):
        return fields
    return {name: value for name, value in fields.items() if name != "properties"}
