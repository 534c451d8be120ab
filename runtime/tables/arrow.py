"""Converts between Arrow, numpy and Python values through raw buffers, so that pandas is never imported.

`pyarrow.array`, `pyarrow.scalar` and `to_numpy` import pandas, which takes longer than a small run. So does passing a
Python or numpy value where a compute function expects an Arrow one.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime, time, timedelta
from hashlib import sha256
from typing import Any, TypeAlias, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popspec.runtime.kernels.arrays import Array, Mask
from popspec.runtime.kernels.runs import first_rows
from popspec.runtime.system.threads import in_threads

Column: TypeAlias = Any
"""An Arrow array, chunked or not."""
T = TypeVar("T")
U = TypeVar("U")
ENCODED = pa.dictionary(pa.int32(), pa.string())
_PROBE_ROWS = 256
_MANY_NUMBERS = 4096
_FEW_ITEMS = 8
_ROWS_FOR_THREADS = 2**16


def from_numpy(values: Array, missing: Mask | None = None) -> Column:
    valid = None if missing is None or not missing.any() else _bitmap(~missing)
    data = _bitmap(values) if values.dtype == np.bool_ else pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, data])


def _bitmap(mask: Array) -> Any:
    return pa.py_buffer(np.packbits(mask, bitorder="little"))


def from_texts(texts: Sequence[str]) -> Column:
    joined = "".join(texts)
    sizes = map(len, texts if joined.isascii() else map(str.encode, texts))
    offsets = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(sizes, np.int32, len(texts)), out=offsets[1:])
    return pa.Array.from_buffers(pa.string(), len(texts), [None, pa.py_buffer(offsets), pa.py_buffer(joined.encode())])


def scalar(text: str) -> Any:
    return from_texts([text])[0]


def combine_chunks(column: Column) -> Column:
    """Return a column as one array, without a copy if it has a single chunk."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 1:
        return column.chunk(0)
    return pa.concat_arrays(column.chunks) if column.num_chunks else pa.nulls(0, column.type)


def to_plain_strings(column: Column) -> Column:
    """Cast large strings and string views to `string`, which every Arrow function accepts. Other types are kept."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_string_view(kind) or pa.types.is_large_string(kind):
        if kind != column.type:
            column = column.cast(pa.dictionary(column.type.index_type, pa.string()))
        return column.cast(pa.string())
    return column


def to_numpy(column: Column) -> Array:
    """Return numbers or booleans that have no nulls. The result may be a read-only view."""
    if column.type == pa.bool_():
        return to_numpy(pc.cast(column, pa.uint8())).view(np.bool_)
    array = combine_chunks(column)
    kind = "f" if pa.types.is_floating(array.type) else "i" if pa.types.is_signed_integer(array.type) else "u"
    dtype = np.dtype(f"{kind}{array.type.byte_width}")
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def encode(column: Column) -> tuple[Column, Array]:
    """Dictionary-encode a column: return its distinct cells, in order of first occurrence, and each row's code."""
    chunks = getattr(column, "chunks", [])
    if is_encoded(column):
        column = as_encoded(column)
        used, codes = encode(column.indices)
        return pc.take(column.dictionary, used), codes
    if found := _in_order(column):
        return found
    if found := _in_range(column):
        return found
    if len(chunks) < 4 or len(column) < _ROWS_FOR_THREADS or len(pc.unique(chunks[0])) > len(chunks[0]) // 4:
        encoded = combine_chunks(pc.dictionary_encode(column))
        return encoded.dictionary, to_numpy(encoded.indices)
    # Each chunk has few distinct cells, so the chunks are encoded in parallel, each within a core's cache.
    return _merge_codes(list(in_parallel(pc.dictionary_encode, chunks)))


def _in_order(column: Column) -> tuple[Column, Array] | None:
    """Encode text without hashing, if it is sorted and few of its cells are repeated, as in a list of areas."""
    if len(column) < _PROBE_ROWS or column.type != pa.string() or column.null_count:
        return None
    for part in (column[:_PROBE_ROWS], column):
        rises = to_numpy(pc.less(part[:-1], part[1:]))
        others = np.flatnonzero(~rises)
        if 2 * len(others) > len(part) or not take(part, others).equals(take(part, others + 1)):
            return None
    is_new = np.append(True, rises)
    distinct = pc.filter(column, from_numpy(is_new)) if len(others) else column
    return combine_chunks(distinct), np.cumsum(is_new, dtype=np.int32) - 1


def _in_range(column: Column) -> tuple[Column, Array] | None:
    """Encode whole numbers without hashing, if they lie close together."""
    if not (found := _from_least(column)):
        return None
    codes, count = found
    firsts = first_rows(codes, count)
    order = np.argsort(firsts, kind="stable")
    distinct = combine_chunks(take(column, firsts[order[: np.count_nonzero(firsts < len(codes))]]))
    if (np.diff(order) > 0).all():
        return distinct, codes.astype(np.int32, copy=False)
    return distinct, np.argsort(order).astype(np.int32).take(codes)


def _from_least(column: Column) -> tuple[Array, int] | None:
    """Return whole numbers less the least, and the size of their range, if they lie close together as ages do."""
    if column.type not in (pa.int32(), pa.int64()) or column.null_count or len(column) < _PROBE_ROWS:
        return None
    values = to_numpy(column)
    if (count := int(values.max()) - int(least := values.min()) + 1) > len(values):
        return None
    return values - least if least else values, count


def codes_of(column: Column) -> Array:
    """Return a small code for each row. Unlike those of `encode`, which is slower, they may have any order and gaps."""
    if column.null_count:
        column = as_text(column)
    if isinstance(column, pa.DictionaryArray):
        return to_numpy(column.indices)
    found = _from_least(column)
    return found[0] if found else encode(column)[1]


def validate(column: Column) -> None:
    """Raise an error if text is not UTF-8 or a code has no label, which Arrow does not test as it reads a file."""
    for chunk in getattr(column, "chunks", [column]):
        if is_encoded(chunk) and to_numpy(chunk.indices).view(np.uint32).max(initial=0) < len(chunk.dictionary):
            chunk.dictionary.validate(full=True)  # Arrow would take ten times as long over the codes.
        else:
            chunk.validate(full=True)


def _merge_codes(parts: Sequence[Column]) -> tuple[Column, Array]:
    """Return one dictionary for arrays that each have their own, and the code of every row in it."""
    distinct, positions = encode(pa.concat_arrays([part.dictionary for part in parts]))
    rows, firsts = (np.cumsum([0, *map(len, its)]) for its in (parts, (part.dictionary for part in parts)))
    codes = np.empty(rows[-1], np.int32)

    def translate(i: int) -> None:
        positions[firsts[i] :].take(to_numpy(parts[i].indices), out=codes[rows[i] : rows[i + 1]], mode="clip")

    for_each(translate, range(len(parts)))
    return distinct, codes


def is_encoded(column: Column) -> bool:
    """Tell whether a column is text without nulls that holds each distinct cell once, and a code for each row."""
    return bool(column.type == ENCODED and not column.null_count)


def as_encoded(column: Column) -> Column:
    """Return text, which may be encoded chunk by chunk, as one encoded array."""
    chunks = getattr(column, "chunks", [column])
    if is_encoded(column) and len(chunks) < 2:
        return chunks[0] if chunks else as_encoded(from_texts([]))
    distinct, codes = _merge_codes(chunks) if is_encoded(column) else encode(column)
    return pa.DictionaryArray.from_arrays(from_numpy(codes), distinct, safe=False)


def decoded(column: Column) -> Column:
    return pc.cast(column, column.type.value_type) if pa.types.is_dictionary(column.type) else column


def take(column: Column, rows: Array) -> Column:
    return pc.take(column, from_numpy(rows))


def matches(texts: Column, pattern: str) -> Mask:
    return to_numpy(pc.match_substring_regex(texts, pattern))


def is_alphanumeric(texts: Column) -> bool:
    """Tell whether every cell is a run of ASCII letters and digits. That is much quicker than matching a pattern."""
    return pc.all(pc.ascii_is_alnum(texts)).as_py() is not False


def text_offsets(texts: Column) -> Array:
    """Return where each cell of one array of text begins in its buffer of bytes, and then where the last one ends."""
    return np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, 4 * texts.offset)


def text_digest(texts: Column) -> bytes:
    """Return a SHA-256 that two columns of text without nulls share only if they have the same cells."""
    if not len(texts := combine_chunks(texts)):
        return b""
    offsets = text_offsets(texts)
    digest = sha256(len(texts).to_bytes(8) + np.diff(offsets).tobytes())
    if offsets[-1] > offsets[0]:
        digest.update(texts.buffers()[2][offsets[0] : offsets[-1]])
    return digest.digest()


def _all_start_non_blank(texts: Column) -> bool:
    """Tell, from its buffers, whether every cell of one array begins with printable ASCII other than a space."""
    if texts.type != pa.string() or texts.null_count or not len(texts):
        return False
    offsets = text_offsets(texts)
    return bool(
        (offsets[1:] > offsets[:-1]).all() and np.frombuffer(texts.buffers()[2], np.int8)[offsets[:-1]].min() > 32
    )


def is_blank(texts: Column) -> Mask:
    if is_encoded(texts):
        blank = is_blank((texts := as_encoded(texts)).dictionary)
        return blank[to_numpy(texts.indices)] if blank.any() else np.zeros(len(texts), np.bool_)
    if all(map(_all_start_non_blank, getattr(texts, "chunks", [texts]))):
        return np.zeros(len(texts), np.bool_)
    return np.asarray(to_numpy(pc.binary_length(pc.utf8_trim_whitespace(texts))) == 0)


def as_text(column: Column) -> Column:
    """Return any column as text, in which a null or a NaN is empty and a whole number has no `.0`."""
    if pa.types.is_dictionary(column.type):
        column = pc.cast(column, column.type.value_type)
    if pa.types.is_floating(column.type):
        return number_texts(to_floats(column))
    if pa.types.is_timestamp(column.type) and column.type.tz:
        return _local_times(column)
    if pa.types.is_duration(column.type):  # Its text would be a bare count of some unit.
        return pc.binary_join_element_wise(as_text(column.cast(pa.int64())), scalar(column.type.unit), scalar(" "))
    try:
        texts = pc.cast(column, pa.string())
    except pa.ArrowException:  # Lists and the like, which are shown in the error message about them.
        texts = from_texts(list(map(repr, column.to_pylist())))
    if pa.types.is_timestamp(column.type):
        texts = pc.replace_substring_regex(texts, r" 00:00:00(\.0+)?$", "")
    return pc.coalesce(texts, scalar("")) if texts.null_count else texts


def _local_times(column: Column) -> Column:
    """Return timestamps as the clocks of their own zone show them, and midnight as a date alone.

    Arrow would need the system's database of zones, which Windows lacks. Python falls back on the package `tzdata`.
    """
    name, ticks = column.type.tz, {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
    encoded = combine_chunks(pc.dictionary_encode(column.cast(pa.int64()), null_encoding="encode"))

    def local(count: int) -> str:
        try:
            zone = (
                UTC
                if name.upper() in ("UTC", "Z")
                else datetime.strptime(name, "%z").tzinfo
                if name[0] in "+-"
                else ZoneInfo(name)
            )
            moment = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=count / ticks)).astimezone(zone)
        except (KeyError, ValueError, OverflowError, OSError):
            return f"{count} {column.type.unit} in the unknown zone {name}"
        return moment.date().isoformat() if moment.time() == time() else moment.isoformat(" ")

    texts = ["" if count is None else local(count) for count in encoded.dictionary.to_pylist()]
    return pc.take(from_texts(texts), encoded.indices)


def is_number(kind: Any) -> bool:
    """Tell whether an Arrow type holds numbers."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind))


def widen(column: Column) -> Column:
    """Return short floats and decimals as the float64 that their digits spell. Other columns are only decoded.

    A plain cast would turn the float32 0.9 into 0.8999999761581421, and can miss a decimal by one bit.
    """
    column = decoded(column)
    if pa.types.is_decimal(column.type):
        return pc.cast(pc.cast(column, pa.string()), pa.float64())
    if column.type not in (pa.float16(), pa.float32()):
        return column
    exact = pc.cast(column, pa.float64())
    is_whole = pc.equal(exact, pc.trunc(exact))
    if pc.all(is_whole).as_py() is not False:
        return exact
    if column.type == pa.float16():
        return from_numpy(to_floats(exact).astype(np.float16).astype(str).astype(np.float64))
    return pc.if_else(is_whole, exact, pc.cast(pc.cast(column, pa.string()), pa.float64()))


def to_floats(column: Column) -> Array:
    """Return a column of numbers with NaN for null."""
    floats = pc.cast(widen(column), pa.float64(), safe=False)
    return to_numpy(pc.coalesce(floats, from_numpy(np.array([np.nan]))[0]) if floats.null_count else floats)


def has_imprecise_floats(column: Column) -> bool:
    """Tell whether a column has floats too large for their type to hold every whole number, as long codes may be."""
    if not pa.types.is_floating(kind := getattr(column.type, "value_type", column.type)):
        return False
    return bool((np.abs(to_floats(column)) > 2.0 ** (np.finfo(f"f{kind.byte_width}").nmant + 1)).any())


def number_texts(values: Array) -> Column:
    """Return the shortest text that reads back exactly. Whole numbers are written out, and NaN is empty."""
    missing = np.isnan(values)
    integral = (values == np.trunc(values)) & (np.abs(values) < 2**63)
    if (integral | missing).all():
        texts = pc.cast(from_numpy(np.where(missing, 0, values).astype(np.int64), missing), pa.string())
    else:
        texts = pc.cast(from_numpy(values + 0.0, missing), pa.string())
        if (large := integral & (np.abs(values) >= 1e10)).any():
            texts = pc.replace_with_mask(texts, from_numpy(large), number_texts(values[large]))
    return pc.coalesce(texts, scalar("")) if texts.null_count else texts


def after_commas(values: Array) -> Column:
    """Return `number_texts`, each with a comma before it. For many numbers, this is several times as quick."""
    if len(values) < _MANY_NUMBERS:
        return pc.binary_join_element_wise(scalar(""), number_texts(values), scalar(","))
    import orjson

    sizes, is_whole = np.abs(values), values == np.trunc(values)
    if is_whole.all() and sizes.max() < 2**63:
        values, others = values.astype(np.int64), ~is_whole
    else:
        others = is_whole | ~((sizes >= 1e-4) & (sizes < 1e10))  # JSON would spell these in another way.
    listed = bytearray(orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY))
    listed[0] = listed[-1] = ord(",")
    offsets = np.flatnonzero(np.frombuffer(listed, np.uint8) == ord(",")).astype(np.int32)
    texts = pa.Array.from_buffers(pa.string(), len(values), [None, pa.py_buffer(offsets), pa.py_buffer(listed)])
    if not others.any():
        return texts
    rest = pc.binary_join_element_wise(scalar(""), number_texts(values[others]), scalar(","))
    return take(
        pa.concat_arrays([texts, rest]), np.where(others, len(values) - 1 + np.cumsum(others), np.arange(len(values)))
    )


def use_threads(threads: int) -> None:
    pa.set_cpu_count(threads)


def threads_in_use() -> int:
    return int(pa.cpu_count())


def for_each(work: Callable[[T], None], items: Sequence[T]) -> None:
    """Do some work on each item, on every core if there are enough items to be worth starting threads for."""
    for _ in in_parallel(work, items) if len(items) > _FEW_ITEMS else map(work, items):
        pass


def in_parallel(function: Callable[[T], U], items: Iterable[T], threads: int = 0) -> Iterator[U]:
    """Yield results in order, working on every core but never far ahead of the consumer."""
    threads = threads or threads_in_use()
    return in_threads(function, items, threads, 2 * threads + 1)
