"""The parameters of the EPA's Air Quality System, and the yearly archive that holds each."""

from __future__ import annotations

import re
from numbers import Integral

from tvlds.errors import InputError

FILE_NAME = re.compile(r"daily_(?P<archive>\w+)_(?P<year>\d{4})\.(zip|csv)")
CODES = {
    "co": 42101,
    "dew_point": 62103,
    "humidity": 62201,
    "no": 42601,
    "no2": 42602,
    "nox": 42603,
    "noy": 42600,
    "ozone": 44201,
    "pm10": 81102,
    "pm25": 88101,
    "pm25_non_reference": 88502,
    "pressure": 64101,
    "so2": 42401,
    "temperature": 62101,
    "wind_speed": 61103,
}
# An archive is named after its parameter's code, except for these.
_GROUPS = {
    "NONOxNOy": (42600, 42601, 42603),
    "PRESS": (64101,),
    "RH_DP": (62103, 62201),
    "TEMP": (62101,),
    "WIND": (61103, 61104),
}


def parameter_code(variable: object) -> int:
    """The five-digit code of a parameter given by name or by code.

    Raises:
        InputError: if `variable` is neither.
    """
    if isinstance(variable, str | Integral):
        text = str(variable).lower()
        if text in CODES:
            return CODES[text]
        if len(text) == 5 and text.isascii() and text.isdigit():
            return int(text)
    hint = " YAML reads a bare no as false: quote it." if variable is False else ""
    raise InputError(
        f"The variable {variable!r} is not an AirData parameter. Give a five-digit code, such as "
        f"88502, or one of {', '.join(CODES)}.{hint}"
    )


def archive_name(code: int) -> str:
    """The part of a file's name between "daily_" and the year."""
    return next((name for name, codes in _GROUPS.items() if code in codes), str(code))


def first_code(archive: str) -> int | None:
    """A parameter that the archive of this name holds; None for a collection such as SPEC."""
    if archive in _GROUPS:
        return _GROUPS[archive][0]
    return int(archive) if re.fullmatch("[0-9]{5}", archive) else None


def is_meteorological(code: int) -> bool:
    return code // 10_000 == 6


def variable_name(variable: str | int) -> str:
    """The name that a parameter has in the data: as given, or its code. The paper's are named."""
    code = parameter_code(variable)
    named = (name for name in ("no", "pm10", "temperature") if CODES[name] == code)
    return next(named, str(variable).lower())
