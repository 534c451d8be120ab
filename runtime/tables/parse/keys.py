"""A column of keys, and how its labels are matched with a dimension's members."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from itertools import repeat
from weakref import WeakValueDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from attrs import frozen

from popspec.dsl.plan.labels import Interval, read_interval
from popspec.runtime.kernels.arrays import Array, Codes
from popspec.runtime.kernels.runs import first_rows
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column
from popspec.runtime.tables.table import UNCALCULATED, Table, data_error, strip_invisible

FORMULA = r"'*[=+@\t\r-]"
"""The start of a cell that a spreadsheet would run as a formula. Writing puts a `'` in front; reading removes it."""
_FAILED_FORMULAS = frozenset((UNCALCULATED, "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"))
_NUMBER = re.compile(r"([+-]?)0*([0-9]+?)(?:\.0*)?")


@frozen(eq=False)
class Keys:
    """A dictionary-encoded key column: the distinct `labels`, and for each row an index into them.

    Every label occurs in some row. A blank cell has the empty label.
    """

    labels: Sequence[str]
    codes: Array

    @staticmethod
    def of(column: Column) -> "Keys":
        if isinstance(column, pa.DictionaryArray) and not column.null_count and not column.dictionary.null_count:
            used, codes = _compact(arrow.to_numpy(column.indices), len(column.dictionary))
            dictionary = Keys.of(arrow.take(column.dictionary, used))
            return Keys(dictionary.labels, codes if len(dictionary.labels) == len(used) else dictionary.codes[codes])
        if not (column.type in (pa.string(), arrow.ENCODED) or pa.types.is_integer(column.type)) or column.null_count:
            column = arrow.as_text(column)
        distinct, codes = arrow.encode(column)
        keys = Keys(labels := _labels_of(arrow.as_text(distinct)), codes)
        return keys if labels.is_clean else keys.map(_clean_label)

    @staticmethod
    def occurring(labels: Sequence[str], codes: Array) -> "Keys":
        """Build keys from labels and codes, dropping the labels that no row has."""
        used, new_codes = _compact(codes, len(labels))
        return Keys(labels if len(used) == len(labels) else list(map(labels.__getitem__, used.tolist())), new_codes)

    @staticmethod
    def constant(label: str, rows: int) -> "Keys":
        return Keys([label] if rows else [], np.zeros(rows, np.int32))

    def map(self, change: Callable[[str], str]) -> "Keys":
        return self.relabel(list(map(change, self.labels)))

    def relabel(self, labels: Sequence[str]) -> "Keys":
        distinct = list(dict.fromkeys(labels))
        if len(distinct) == len(labels):
            return Keys(distinct, self.codes)
        return Keys(distinct, locate(labels, positions_of(distinct))[self.codes])

    def select(self, rows: Array) -> "Keys":
        return Keys.occurring(self.labels, self.codes[rows])

    def pair(self, other: "Keys") -> tuple[Codes, Codes, Codes]:
        """Return the left and right codes of each distinct pair of labels, and each row's index among the pairs."""
        width = max(len(other.labels), 1)
        pairs, codes = np.unique(self.codes.astype(np.intp) * width + other.codes, return_inverse=True)
        return pairs // width, pairs % width, codes

    def __add__(self, other: "Keys") -> "Keys":
        left, right, codes = self.pair(other)
        halves = [arrow.take(arrow.from_texts(side.labels), picks) for side, picks in ((self, left), (other, right))]
        joined = pc.binary_join_element_wise(*halves, arrow.scalar("")).to_pylist()
        return Keys(joined, codes).relabel(joined)

    def label(self, row: int) -> str:
        return self.labels[int(self.codes[row])]

    def first_row(self, label: str) -> int:
        return int(np.argmax(self.codes == self.labels.index(label)))


class _Labels(list[str]):
    """A column's distinct cells. They are clean if `_clean_label` would change none."""

    is_clean: bool


_LABELS_IN_USE = WeakValueDictionary[bytes, _Labels]()


def _labels_of(texts: Column) -> _Labels:
    """Return a column as a list. Tables mostly list the same areas, and share one list, which is quick to compare."""
    if (labels := _LABELS_IN_USE.get(digest := arrow.text_digest(texts))) is None:
        labels = _Labels(texts.to_pylist())
        labels.is_clean = arrow.is_alphanumeric(texts) or not arrow.matches(texts, r"^[ '=]| $|[^ -~]").any()
        _LABELS_IN_USE[digest] = labels
    return labels


def read_keys(table: Table, index: int) -> Keys:
    """Return a column as labels. In a workbook, a formula with no result is an error, and never a label."""
    column = table.stored(index)
    if table.kept is not None and arrow.is_encoded(column):  # Labels stay in the order in which kept rows have them.
        distinct, codes = arrow.encode(column)
        column = pa.DictionaryArray.from_arrays(arrow.from_numpy(codes), distinct, safe=False)
    keys = Keys.of(column)
    if table.number_masks and (failed := _FAILED_FORMULAS.intersection(keys.labels)):
        message = (
            f"{table.location(min(map(keys.first_row, failed)))}: `{table.title(index)}` is a formula with no result"
        )
        hint = "open the workbook in a spreadsheet, have it recalculate everything, mend any that fails, and save it"
        raise data_error("bad-value", message, hint)
    return keys


def _compact(codes: Array, count: int) -> tuple[Codes, Array]:
    """Return the codes that occur, and each row's index among them."""
    occurs = first_rows(codes, count) < len(codes)
    return np.flatnonzero(occurs), codes if occurs.all() else (np.cumsum(occurs, dtype=np.int32) - 1)[codes]


def _clean_label(label: str) -> str:
    label = unicodedata.normalize("NFC", strip_invisible(label).strip().replace("\u00a0", " "))
    if kept := re.fullmatch(r'="([^"]*)"', label):  # A formula that makes a spreadsheet keep a code as text.
        return kept[1]
    return label[1:] if re.match(f"'({FORMULA}|[0-9]+$)", label) else label


def positions_of(labels: Sequence[str]) -> dict[str, int]:
    return dict(zip(labels, range(len(labels)), strict=True))


def locate(labels: Sequence[str], positions: Mapping[str, int]) -> Codes:
    """Return the position of each label, or -1."""
    return np.fromiter(map(positions.get, labels, repeat(-1)), np.intp, len(labels))


def normalise_label(label: str) -> str:
    """Return a label in the form in which it is compared with listed members.

    Letter case, spacing, the kind of dash, leading zeros, a trailing `.0` and thousands separators make no difference.
    """
    if "," in label:
        label = re.sub(r"(?<=[0-9]),(?=[0-9]{3}\b)", "", label)
    if found := _NUMBER.fullmatch(label):
        return found[1].strip("+") + found[2]
    return re.sub(r" ?([-+]) ?", r"\1", " ".join(re.sub("[–—−]", "-", label).casefold().split()))


def matcher(listed: Sequence[str]) -> Callable[[str], str]:
    """Return a function that maps a label to the one listed label that it equals when both are normalised.

    Failing that, an interval matches the member that spells the same one: `Under 5 years` is `0-4`. A label that
    matches none, or several, is returned unchanged.
    """
    members = set(listed)
    spellings: dict[str | Interval | None, list[str]] = {}

    def match(label: str) -> str:
        if label in members:
            return label
        if not spellings:
            for member in listed:
                spellings.setdefault(normalise_label(member), []).append(member)
                spellings.setdefault(read_interval(member), []).append(member)
            spellings.pop(None, None)
        found = spellings.get(normalise_label(label)) or spellings.get(read_interval(label)) or []
        return found[0] if len(found) == 1 else label

    return match
