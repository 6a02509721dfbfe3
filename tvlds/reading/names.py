"""Node names: cleaned, sorted, and matched between files that spell them differently."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tvlds.reading.cells import TEXT, distinct, normalized, to_numpy

DIGITS = "0123456789"


def read_names(cells: Any) -> tuple[np.ndarray, pa.Array]:
    """Each cell's number among the distinct names, and those names."""
    codes, names = distinct(cells)
    if (tidy := clean(names)) is names:
        return codes, names
    cleaned = tidy.dictionary_encode()
    return cleaned.indices.to_numpy()[codes], cleaned.dictionary


def clean(names: pa.Array) -> pa.Array:
    """One Unicode form, and no trace of a spreadsheet's having taken ids for numbers."""
    if not pc.all(pc.string_is_ascii(names), min_count=0).as_py():
        names = normalized(names, "NFC")
        names = pc.replace_substring_regex(names, r"[\x{a0}\x{202f}]", " ")
    if pc.any(pc.starts_with(names, '="')).as_py():
        names = pc.replace_substring_regex(names, r'^="(\d+)"$', r"\1")
    if pc.any(pc.ends_with(names, ".0")).as_py():
        whole = pc.match_substring_regex(names, r"^(\d+(\.0)?)?$")
        if pc.all(whole).as_py():
            names = pc.replace_substring(names, ".0", "")
    return names


def loosely(names: pa.Array) -> pa.Array:
    """Names without letter case, final point or footnote mark; numbers without leading zeros."""
    if any(pc.any(pc.ends_with(names, mark)).as_py() for mark in "*/"):
        names = pc.replace_substring_regex(names, r"(\S)( \d\d?/| ?\*+)$", r"\1")
    if not pc.all(pc.string_is_ascii(names), min_count=0).as_py():
        names = normalized(names, "NFKC")
    names = pc.if_else(pc.ascii_is_decimal(names), pc.utf8_ltrim(names, "0"), names)
    return pc.utf8_lower(pc.utf8_rtrim(names, "."))


def match_names(names: Sequence[str] | pa.Array, known: Sequence[str] | pa.Array) -> np.ndarray:
    """The position of each name in `known`, or -1.

    A name with no exact match takes the one known name that differs from it only in letter case
    or leading zeros, unless another name already has it.
    """
    names, known = pa.array(names, TEXT), pa.array(known, TEXT)
    found = _positions(names, known)
    if len(lost := np.flatnonzero(found < 0)):
        wanted, keys = loosely(names.take(lost)), loosely(known)
        free = to_numpy(pc.is_in(keys, wanted))
        free[found[found >= 0]] = False
        single = np.flatnonzero(free)[_occurs_once(keys.filter(free))]
        found[lost] = np.append(single, -1)[_positions(wanted, keys.take(single))]
    return found


def respell(names: pa.Array, known: pa.Array) -> pa.Array:
    """`names`, each in the spelling that `known` has for it, if there is just one."""
    keys = loosely(known)
    single = np.flatnonzero(_occurs_once(keys))
    found = pc.index_in(loosely(names), keys.take(single))
    return pc.coalesce(known.take(single).take(found), names)


def natural_order(names: pa.Array) -> np.ndarray:
    """The order that sorts names, with S2 before S10."""
    stem = pc.utf8_rtrim(names, DIGITS)
    number = pc.utf8_ltrim(pc.if_else(pc.equal(stem, ""), names, pa.scalar(None, TEXT)), "0")
    length = pc.binary_length(pc.coalesce(number, names))
    keys = pa.table({"a": stem, "b": length, "c": pc.coalesce(number, names), "d": names})
    return to_numpy(pc.sort_indices(keys, [(key, "ascending") for key in "abcd"])).astype(np.int64)


def _occurs_once(names: pa.Array) -> np.ndarray:
    codes = names.dictionary_encode().indices.to_numpy()
    return np.bincount(codes)[codes] == 1


def _positions(names: pa.Array, known: pa.Array) -> np.ndarray:
    candidates = np.arange(len(known))
    if len(names) < len(known) / 10:  # the cost lies in hashing, so hash the short list first
        candidates = np.flatnonzero(to_numpy(pc.is_in(known, names)))
        known = known.take(candidates)
    return np.append(candidates, -1)[to_numpy(pc.index_in(names, known).fill_null(-1))]


def is_numbering(names: pa.Array) -> bool:
    """Whether the names are just the numbers from 0 or from 1."""
    if not len(names) or not pc.all(pc.ascii_is_decimal(names)).as_py():
        return False
    numbers = set(names.to_pylist())
    return any(numbers == set(map(str, range(first, first + len(names)))) for first in (0, 1))
