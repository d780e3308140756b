"""LlamaIndex's metadata filters in MongoDB's syntax."""

from typing import Any

from llama_index.core.vector_stores import FilterCondition, FilterOperator, MetadataFilter, MetadataFilters

from nearcast._errors import InvalidArgumentError

CONDITIONS = {FilterCondition.AND: "$and", FilterCondition.OR: "$or", FilterCondition.NOT: "$nor"}

COMPARISONS = {
    FilterOperator.EQ: "$eq",
    FilterOperator.NE: "$ne",
    FilterOperator.GT: "$gt",
    FilterOperator.GTE: "$gte",
    FilterOperator.LT: "$lt",
    FilterOperator.LTE: "$lte",
    FilterOperator.TEXT_MATCH: "$text",
    FilterOperator.TEXT_MATCH_INSENSITIVE: "$text",
}

MEMBERSHIPS = {
    FilterOperator.IN: "$in",
    FilterOperator.NIN: "$nin",
    FilterOperator.ANY: "$in",
    FilterOperator.ALL: "$all",
}


def to_filter(filters: MetadataFilters) -> dict[str, Any]:
    """An empty group matches everything, whatever its condition, as in LlamaIndex's own store."""
    parts = [to_filter(it) if isinstance(it, MetadataFilters) else _condition(it) for it in filters.filters]
    return {CONDITIONS[filters.condition or FilterCondition.AND]: parts} if parts else {}


def _condition(filter: MetadataFilter) -> dict[str, Any]:
    path, operator, value = f"metadata.{filter.key}", filter.operator, filter.value
    if operator in COMPARISONS:
        return {path: {COMPARISONS[operator]: value}}
    if operator == FilterOperator.ALL and value == []:
        return {path: {"$ne": None}}
    if operator in MEMBERSHIPS:
        return {path: {MEMBERSHIPS[operator]: value if isinstance(value, list) else [value]}}
    if operator == FilterOperator.CONTAINS:
        return {path: {"$elemMatch": {"$eq": value}}}
    if operator == FilterOperator.IS_EMPTY:
        # `$in` alone would also take an array with an empty element.
        return {path: {"$in": [None, "", []]}, f"{path}.0": {"$exists": False}}
    raise InvalidArgumentError(f"the filter on {filter.key!r}: Nearcast has no operator {operator.name}")
