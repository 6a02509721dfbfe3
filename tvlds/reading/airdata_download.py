"""The EPA's yearly AirData archives, downloaded once into a cache."""

from __future__ import annotations

import logging
import os
import re
import time
import zipfile
import zlib
from pathlib import Path

import platformdirs
import requests

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.files import atomic_path
from tvlds.reading.airdata_parameters import FILE_NAME, archive_name, first_code, parameter_code
from tvlds.reading.wording import setting

AIRDATA_URL = "https://aqs.epa.gov/aqsweb/airdata"

_BUSY = (408, 429)  # the client errors that may pass

log = logging.getLogger(__name__)


class DownloadError(InputError):
    """A file is not in the cache and could not be fetched."""


def fetch_airdata(
    variable: str | int,
    year: int,
    folder: str | os.PathLike[str] | None = None,
    *,
    url: str | None = AIRDATA_URL,
    archive: str | None = None,
    attempts: int = 4,
    timeout: float = 60.0,
    pause: float = 1.0,
) -> Path:
    """The path of a year's daily file, which is downloaded unless `folder` holds it already.

    A file enters the folder only whole, with its checksums verified, so an interrupted download
    leaves nothing behind and several processes may share the folder.

    Args:
        variable: a parameter's five-digit code, or a name such as "pm10", "ozone" or "no"
        folder: by default `tvlds/airdata` in the user's cache directory. Files put there by hand
            are used, zipped or not, under the EPA's own names.
        url: the directory to download from; None never uses the network.
        archive: the middle of the file's name, for a parameter that is published in a collection:
            "SPEC", "PM10SPEC", "HAPS", "VOCS" or "LEAD"
        timeout: seconds of silence after which an attempt is given up
        pause: seconds before the second attempt; it doubles each time

    Raises:
        DownloadError: if the file is not in the folder and cannot be fetched.
    """
    archive = archive or archive_name(parameter_code(variable))
    if not re.fullmatch(r"\w+", str(archive)):
        raise InputError(
            f"{archive!r} names no archive. Set one like {setting('archive', 'SPEC')}."
        )
    name = f"daily_{archive}_{as_count(year, 'year', minimum=1980)}.zip"
    as_count(attempts, "attempts")
    cache = platformdirs.user_cache_path("tvlds") / "airdata" if folder is None else Path(folder)
    path = cache.expanduser() / name
    if zipfile.is_zipfile(path):
        return path
    if path.with_suffix(".csv").is_file():
        return path.with_suffix(".csv")
    if url is None:
        state = "is not a zip archive" if path.exists() else "is missing"
        raise DownloadError(
            f"{path} {state}, and downloads are off. Put the file there, or set "
            f"{setting('url', AIRDATA_URL)}. {_alternative(path.parent, archive)}".strip()
        )

    source = f"{url.rstrip('/')}/{name}"
    for attempt in range(1, attempts + 1):
        log.info("Downloading %s (attempt %d of %d)", source, attempt, attempts)
        try:
            _download(source, path, timeout)
            return path
        except (OSError, zipfile.BadZipFile, zlib.error) as error:
            reason, may_pass = _explain(error, path)
            if attempt == attempts or not may_pass:
                raise DownloadError(
                    f"Could not download {source} in {attempt} attempt(s): {reason} "
                    f"You can also fetch the file elsewhere and save it as {path}."
                ) from error
        time.sleep(pause * 2 ** (attempt - 1))
    raise AssertionError("the last attempt returns or raises")


def _alternative(folder: Path, archive: str) -> str:
    """The settings that would use the files in `folder`."""
    held: dict[str, set[int]] = {}
    for file in sorted(folder.glob("daily_*")):
        named = FILE_NAME.fullmatch(file.name)
        if named and (file.suffix == ".csv" or zipfile.is_zipfile(file)):
            held.setdefault(named["archive"], set()).add(int(named["year"]))
    if archive in held:
        return f"To use what the folder holds, set {setting('years', sorted(held[archive]))}."
    for name, years in held.items():
        if (code := first_code(name)) is not None:
            return (
                f"To use what the folder holds, set {setting('variables', code)} and "
                f"{setting('years', sorted(years))}."
            )
    return ""


def _download(source: str, path: Path, timeout: float) -> None:
    with atomic_path(path) as partial, requests.get(source, stream=True, timeout=timeout) as reply:
        reply.raise_for_status()
        with partial.open("wb") as file:
            file.writelines(reply.iter_content(1 << 20))
        with zipfile.ZipFile(partial) as archive:
            if archive.testzip() is not None:
                raise zipfile.BadZipFile("checksum mismatch")


def _explain(error: Exception, path: Path) -> tuple[str, bool]:
    """What went wrong, and whether another attempt might work."""
    if isinstance(error, requests.HTTPError) and error.response is not None:
        status = error.response.status_code
        hint = (
            " Check that the year has been published. For a parameter that comes in a collection, "
            f"name that, as in {setting('archive', 'SPEC')}."
        )
        return (
            f"the server answered {status}.{hint * (status == 404)}",
            status >= 500 or status in _BUSY,
        )
    if isinstance(error, requests.exceptions.SSLError):
        return "the secure connection failed. Behind a proxy, set REQUESTS_CA_BUNDLE.", True
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "the server does not answer. Are you offline? Check the connection or proxy.", True
    if isinstance(error, requests.RequestException) and isinstance(error, ValueError):
        return f"that is not a web address. For files on disk, set {setting('folder')}.", False
    if isinstance(error, requests.RequestException | zipfile.BadZipFile | zlib.error):
        return "what arrived is cut short or is not a zip archive.", True
    return f"{path.parent} cannot be written ({error}). Choose another {setting('folder')}.", False
