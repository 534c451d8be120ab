"""Thrift's compact protocol, in which Parquet describes its pages and columns. Only what Parquet needs is here."""

from collections.abc import Mapping
from functools import lru_cache
from typing import TypeAlias


class Long(int):
    """A field of type i64. A plain int is an i32."""


Value: TypeAlias = "int | bytes | list[Value] | Struct"
Struct: TypeAlias = "Mapping[int, Value | None]"
"""Fields by number, in rising order and at most 15 apart. A field that is None is left out."""
_TYPE_CODES = {int: 5, Long: 6, bytes: 8, list: 9, dict: 12}
_LONG_LIST = 15


@lru_cache(256)
def varint(number: int) -> bytes:
    """Return a number that is not negative, seven bits to a byte and the lowest first."""
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + varint(number >> 7)


def serialize(value: Value) -> bytes:
    match value:
        case int():
            return varint(value << 1 ^ value >> 63)
        case bytes():
            return varint(len(value)) + value
        case list():
            code = _TYPE_CODES[type(value[0])] if value else _TYPE_CODES[dict]
            size = varint(len(value)) if len(value) >= _LONG_LIST else b""
            return bytes([min(len(value), _LONG_LIST) << 4 | code]) + size + b"".join(map(serialize, value))
    fields, last = list[bytes](), 0
    for number, field in value.items():
        if field is not None:
            fields += bytes([number - last << 4 | _TYPE_CODES[type(field)]]), serialize(field)
            last = number
    return b"".join(fields) + b"\0"
