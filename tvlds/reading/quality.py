"""Choose the variables, and find and report what is odd about their values."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import NotInTable
from tvlds.reading.options import Options
from tvlds.reading.records import Records
from tvlds.reading.roles import fold, role_key
from tvlds.reading.wording import count, listing, quote, setting

_NINES = [float("9" * digits + tail) for digits in range(2, 9) for tail in ("", ".9", ".99")]
_OTHER_MARKS = [-888, -7777, -8888, -32768, -32767, 32767, 65535, -2147483648, 2147483647]
SENTINELS = np.array(_NINES + [-number for number in _NINES] + _OTHER_MARKS)
FILL_SIZE = 1e20  # netCDF and GIS software fill gaps with 1e20, 9.97e36 or -3.4e38
STATIC_ROWS = 10


def choose_variables(records: Records, options: Options) -> None:
    """Keep the variables asked for, or else those that are usually measured together."""
    inputs = _asked(records, "inputs", options.inputs)
    targets = {name: each for name, each in records.values.items() if name not in inputs.values()}
    if inputs and not targets:
        raise InputError(f"All variables are inputs. Take one out of {setting('inputs')}.")
    if options.variables:
        chosen = _asked(records, "variables", options.variables)
    else:
        chosen = _usable(replace(records, values=targets), options)
        _check_coverage(records, targets, list(chosen))
        options.decide(variables=list(chosen) if list(chosen) != ["value"] else None)
    chosen |= inputs
    checked = {id(numbers): numbers for name in chosen.values() for numbers in records.parsed[name]}
    for numbers in checked.values():
        numbers.check(options)
    records.values = {label: records.values[name] for label, name in chosen.items()}


def remove_sentinels(variables: dict[str, np.ndarray], options: Options) -> None:
    """Blank, in place, the usual marks for "no value" that lie far outside the real values."""
    marks = {mark for name, values in variables.items() for mark in _remove(name, values, options)}
    # Fresh data may be too short to show that a mark is one, so the reading names it.
    nowhere = [mark for mark in marks if not any((v == mark).any() for v in variables.values())]
    options.decide(missing=[repr(mark).removesuffix(".0") for mark in sorted(nowhere)])


def _remove(name: str, values: np.ndarray, options: Options) -> Iterator[float]:
    marked = np.flatnonzero(np.abs(values) >= 99)
    single = values[marked].clip(-FILL_SIZE, FILL_SIZE).astype(np.float32)
    marked = marked[np.isin(single, SENTINELS.astype(np.float32)) | (np.abs(single) >= FILL_SIZE)]
    if not len(marked):
        return
    others = np.delete(values, marked)
    others = others[~np.isnan(others)]
    low, high = np.quantile(others, [0.01, 0.99]) if len(others) else (0, 0)
    least, most = (others.min(), others.max()) if len(others) else (0, 0)
    reach = max(high - low, abs(high), abs(low))
    marks, counts = np.unique(values[marked], return_counts=True)
    for mark, times in zip(marks[:50], counts, strict=False):
        below = mark < least and (mark < low - reach or least >= 0)
        above = mark > most and mark > high + 3 * reach and len(others) > 0
        usual = times > 1 or not 0 < mark < 999  # one 99 is more likely a real peak
        found = f"{name}: {count(times, 'value')} of {mark:.10g}"
        if (below or above) and usual:
            why = f", being far outside the others ({least:g} to {most:g})" if len(others) else ""
            options.caution(
                f"{found} counted as missing{why}. To keep them, set {setting('sentinels', False)}."
            )
            values[values == mark] = np.nan
            yield float(mark)
        elif abs(mark) >= 999 and (mark < low or mark > high) and (times > 2 or mark < 0):
            listed = [int(mark) if mark % 1 == 0 else float(mark)]
            options.caution(
                f"{found} kept. If they mean no value, set {setting('missing', listed)}."
            )


def report_series(x: np.ndarray, names: pa.Array, variables: list[str], options: Options) -> None:
    """Name the nodes whose series, [nodes, time, dim], say little about their dynamics."""

    def report(flagged: np.ndarray, what: str) -> None:
        if flagged.any():
            stations = count(flagged.sum(), "station")
            options.note(f"{stations} {what}: {listing(names.filter(flagged))}.")

    present = ~np.isnan(x)
    seen = present.sum(axis=1)
    alive = seen.any(axis=1)
    constant = (np.fmax.reduce(x, axis=1) == np.fmin.reduce(x, axis=1)) & (seen > 2)
    for index, variable in enumerate(variables):
        report(alive & (seen[:, index] == 0), f"without any {variable}, kept")
        report(constant[:, index], f"with constant {variable}, kept")
    if x.shape[1] > 1:
        complete = present.all(axis=2)
        steps = (complete[:, 1:] & complete[:, :-1]).any(axis=1)
        report(seen.all(axis=1) & ~steps, "never observed at two successive steps, kept")


def _asked(records: Records, keyword: str, names: list[str]) -> dict[str, str]:
    chosen = {}
    for asked in names:
        for same in (str, fold, role_key):
            if found := [name for name in records.values if same(name) == same(asked)]:
                chosen[asked] = found[0]
                break
        else:
            present = list(records.values) if len(records.values) > len(chosen) else None
            raise NotInTable(
                f"{records.tables[0].name} has no variable {quote(asked)}. It has "
                f"{listing(present or records.tables[0].header)}. Correct {setting(keyword)}."
            )
    return chosen


def _usable(records: Records, options: Options) -> dict[str, str]:
    present = {name: ~np.isnan(values) for name, values in records.values.items()}
    if len(present) <= 1 or not any(flags.any() for flags in present.values()):
        return {name: name for name in present}
    reasons = {name: "empty" for name, flags in present.items() if not flags.any()}
    static = [name for name in present if name not in reasons and _is_static(records, name)]
    if len(static) + len(reasons) < len(present):
        reasons |= dict.fromkeys(static, "constant at most stations")
    names = [name for name in present if name not in reasons]
    if not all(present[name].all() for name in names):
        reasons |= dict.fromkeys(
            _sparse(records, names, present), "mostly missing beside the others"
        )
        names = [name for name in names if name not in reasons]
        reasons |= dict.fromkeys(_local(records, names, present), "absent from many stations")
    for reason in dict.fromkeys(reasons.values()):
        left_out = [name for name in present if reasons.get(name) == reason]
        options.caution(
            f"Variables left out as {reason}: {listing(left_out)}. "
            f"Choose with {setting('variables')}."
        )
    return {name: name for name in present if name not in reasons}


def _check_coverage(records: Records, targets: dict[str, np.ndarray], chosen: list[str]) -> None:
    """Half of the stations must not lose all their values to the choice of variables."""
    if len(chosen) == len(targets):
        return
    size = len(records.names)
    held = {
        name: np.bincount(records.node[~np.isnan(values)], minlength=size) > 0
        for name, values in targets.items()
        if name in chosen or not _is_static(records, name)
    }
    measured = np.any(list(held.values()), axis=0)
    lost = measured & ~np.any([held[name] for name in chosen], axis=0)
    if lost.any() and 2 * lost.sum() >= measured.sum():
        own = [name for name in held if held[name][lost].any()]
        raise InputError(
            f"The stations share no variable: {listing(records.names.filter(lost), 3)} lack "
            f"{listing(chosen, 3)} and have {listing(own, 3)}. If these are one quantity, give "
            f"the columns one name; or else choose, as in {setting('variables', chosen)}."
        )


def _is_static(records: Records, name: str) -> bool:
    values = records.values[name]
    present = ~np.isnan(values)
    node, values = records.node[present], values[present]
    last = np.zeros(len(records.names))
    last[node] = values
    varies = np.bincount(node, last[node] != values)[np.bincount(node) >= STATIC_ROWS] > 0
    return bool(len(varies) and varies.mean() < 0.5)


def _local(records: Records, names: list[str], present: dict[str, np.ndarray]) -> list[str]:
    """A station needs every variable, so those that a third of the stations lack are too dear."""
    size = len(records.names)
    held = {name: np.bincount(records.node[present[name]], minlength=size) > 0 for name in names}
    widest = max(held.values(), key=np.sum)
    return [name for name in names if 3 * (widest & ~held[name]).sum() >= widest.sum()]


def _sparse(records: Records, names: list[str], present: dict[str, np.ndarray]) -> list[str]:
    """A step needs every variable, so add them, fullest first, while half the steps remain."""
    pairs = records.node.astype(np.int64) * len(records.stamps) + records.time
    keys, key = np.unique(pairs, return_inverse=True)
    seen = {name: np.bincount(key[present[name]], minlength=len(keys)) > 0 for name in names}
    fullest, *others = sorted(names, key=lambda name: (-seen[name].sum(), name))
    together, sparse = seen[fullest], []
    for name in others:
        if (together & seen[name]).sum() >= seen[fullest].sum() / 2:
            together = together & seen[name]
        else:
            sparse.append(name)
    return sparse
