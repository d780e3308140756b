"""Dataclasses for what calls return, and typed dicts for what they take, generated from the .proto files."""

from nearcast._generated.types import *  # noqa: F403
