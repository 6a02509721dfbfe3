"""The values that a setting accepts. Settings are checked when they are built, before any work."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Collection, Iterable
from numbers import Integral, Real
from typing import NamedTuple

from tvlds.errors import InputError


class Rule(NamedTuple):
    accepts: Callable[[object], bool]
    wanted: str

    def check(self, key: str, value: object) -> None:
        if not self.accepts(value):
            raise InputError(f"{key} must be {self.wanted}, not {value!r}.")


def check_fields(settings: object, section: str, **rules: Rule) -> None:
    """Check the named attributes of `settings`. A message calls them `section.name`."""
    for name, rule in rules.items():
        rule.check(f"{section}.{name}", getattr(settings, name))


def check_keys(keys: Iterable[str], known: Collection[str], prefix: str = "") -> None:
    """Refuse the first of `keys` that is not known, and suggest the nearest that is."""
    for key in keys:
        if key not in known:
            close = difflib.get_close_matches(str(key), known, n=1)
            hint = f"Did you mean {prefix}{close[0]}?" if close else f"Use {', '.join(known)}."
            raise InputError(f"There is no setting {prefix}{key}. {hint}")


def number(accepts: Callable[[float], bool], wanted: str, kind: type = Real) -> Rule:
    def is_accepted(value: object) -> bool:
        if isinstance(value, bool) or not isinstance(value, Real) or not isinstance(value, kind):
            return False
        return math.isfinite(value) and accepts(float(value))

    return Rule(is_accepted, wanted)


def whole(least: int, most: float = math.inf) -> Rule:
    bounds = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
    return number(lambda value: least <= value <= most, f"a whole number, {bounds}", Integral)


def one_of(*choices: str) -> Rule:
    return Rule(lambda v: isinstance(v, str) and v in choices, f"one of {', '.join(choices)}")


def either(*rules: Rule, wanted: str) -> Rule:
    return Rule(lambda value: any(rule.accepts(value) for rule in rules), wanted)


def optional(rule: Rule) -> Rule:
    return Rule(lambda value: value is None or rule.accepts(value), rule.wanted)


def one_or_more(rule: Rule) -> Rule:
    def accepts(value: object) -> bool:
        several = isinstance(value, Collection) and not isinstance(value, str | dict)
        items = list(value) if several else [value]  # type: ignore[call-overload]
        return bool(items) and all(map(rule.accepts, items))

    return Rule(accepts, f"{rule.wanted}, or a list of such")


FLAG = Rule(lambda value: isinstance(value, bool), "true or false")
SHARE = number(lambda value: 0 < value < 1, "a number between 0 and 1")
AMOUNT = number(lambda value: value >= 0, "a number, 0 or more")
