"""Writes `nearcast/_generated` from the .proto files and from `nearcast/_aio`."""
