"""The blocking client is the asynchronous one without its keywords."""

import re

REPLACEMENTS = [
    (r"\b(?:async|await) ", ""),
    (r"\bAsync(?=[A-Z])", ""),
    (r"\b__a(enter|exit)__", r"__\1__"),
    (r"\bconnect_async\b", "connect"),
    (r"\bnearcast\._aio\b", "nearcast._generated.blocking"),
]


def to_blocking(source: str) -> str:
    for pattern, replacement in REPLACEMENTS:
        source = re.sub(pattern, replacement, source)
    return source
