"""Parquet's two basic encodings: plain values, and small whole numbers as runs or packed bits."""

import numpy as np
import pyarrow as pa

from popspec.runtime.kernels.arrays import Array
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column
from popspec.runtime.tables.write.parquet.thrift import varint

_GROUP = 8
"""Packed numbers come in groups of eight, which fill a whole number of bytes."""


def plain(cells: Column) -> memoryview:
    """Encode an array without nulls: numbers as they are, flags as bits, and each text after its length."""
    if cells.type == pa.bool_():
        return np.packbits(arrow.to_numpy(cells), bitorder="little").data
    if cells.type != pa.string():
        return arrow.to_numpy(cells).view(np.uint8).data
    if not len(cells):
        return memoryview(b"")
    offsets = arrow.text_offsets(cells)
    texts = np.frombuffer(cells.buffers()[2], np.uint8)[offsets[0] : offsets[-1]]
    starts = offsets[:-1] - offsets[0] + 4 * np.arange(len(cells))
    encoded, is_text = np.empty(len(texts) + 4 * len(cells), np.uint8), np.ones(len(texts) + 4 * len(cells), np.bool_)
    is_text[starts[:, None] + np.arange(4)] = False
    encoded[is_text], encoded[~is_text] = texts, np.diff(offsets).view(np.uint8)
    return encoded.data


def runs_or_bits(codes: Array, width: int, each: int, times: int) -> bytes:
    """Encode `np.tile(np.repeat(codes, each), times)` without making it. Each code fits in `width` bits."""
    if not (count := len(codes) * each * times):
        return b""
    if (codes == codes[0]).all():
        return _runs(codes[:1], width, count)
    if each >= _GROUP:
        return _runs(codes, width, each) * times
    cycle = np.repeat(codes, each)
    whole, rest = divmod(times, _GROUP)
    bits = (_packed(np.tile(cycle, _GROUP), width) * whole if whole else b"") + _packed(np.tile(cycle, rest), width)
    groups = -(-count // _GROUP)
    return varint(groups << 1 | 1) + bits.ljust(groups * width, b"\0")


def _runs(codes: Array, width: int, length: int) -> bytes:
    header, values = varint(length << 1), _bytes_of(codes, width)
    runs = np.empty((len(codes), len(header) + values.shape[1]), np.uint8)
    runs[:, : len(header)], runs[:, len(header) :] = tuple(header), values
    return runs.tobytes()


def _packed(codes: Array, width: int) -> bytes:
    bits = np.unpackbits(_bytes_of(codes, width), axis=1, count=width, bitorder="little")
    return np.packbits(bits, bitorder="little").tobytes()


def _bytes_of(codes: Array, width: int) -> Array:
    """Return a row for each code, with as many of its bytes as hold `width` bits, the lowest first."""
    return codes.astype("<u4").view(np.uint8).reshape(-1, 4)[:, : -(-width // 8)]
