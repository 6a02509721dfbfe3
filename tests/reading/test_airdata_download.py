import socket
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest
from airdata_files import airdata_text, local_server, zipped

from tvlds.errors import InputError
from tvlds.reading import airdata_download
from tvlds.reading.airdata_download import DownloadError, fetch_airdata

ARCHIVE = zipped(airdata_text([{}]), zipfile.ZIP_STORED)
FAILURES = {
    "busy": (503, b""),
    "throttled": (429, b""),
    "cut short": (200, ARCHIVE[:100], len(ARCHIVE)),
    "sign-in page": (200, b"<html>Sign in</html>"),
    "flipped byte": (200, ARCHIVE.replace(b"Butte", b"Butto")),
}


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.mark.parametrize(
    ("variable", "token"),
    [
        ("NO", "NONOxNOy"),
        ("pm10", "81102"),
        ("temperature", "TEMP"),
        (88502, "88502"),
        ("61103", "WIND"),
    ],
)
def test_a_file_is_downloaded_once(tmp_path, variable, token):
    with local_server(lambda _: (200, ARCHIVE)) as (url, asked):
        paths = {fetch_airdata(variable, 2020, tmp_path, url=url + "/") for _ in range(2)}
    assert asked == [f"/daily_{token}_2020.zip"]
    assert paths == set(tmp_path.iterdir())
    assert paths.pop().read_bytes() == ARCHIVE


def test_failures_are_retried_after_growing_pauses(tmp_path, monkeypatch):
    answers, pauses = iter([*FAILURES.values(), (200, ARCHIVE)]), []
    monkeypatch.setattr(airdata_download.time, "sleep", pauses.append)
    with local_server(lambda _: next(answers)) as (url, _):
        path = fetch_airdata("pm10", 2020, tmp_path, url=url, attempts=6)
    assert path.read_bytes() == ARCHIVE
    assert pauses == [1, 2, 4, 8, 16]


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failed_download_leaves_nothing(tmp_path, failure):
    with (
        local_server(lambda _: FAILURES[failure]) as (url, _),
        pytest.raises(DownloadError, match="in 4 attempt"),
    ):
        fetch_airdata("pm10", 2020, tmp_path, url=url, pause=0)
    assert not list(tmp_path.iterdir())


def test_a_missing_year_is_not_retried(tmp_path):
    with (
        local_server(lambda _: (404, b"")) as (url, asked),
        pytest.raises(DownloadError, match="published"),
    ):
        fetch_airdata("pm10", 2099, tmp_path, url=url)
    assert len(asked) == 1


@pytest.mark.parametrize("listening", [False, True])
def test_no_answer_says_offline_and_where_to_put_the_file(tmp_path, listening):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(DownloadError, match="offline") as caught:
            fetch_airdata("pm10", 2020, tmp_path, url=url, attempts=2, timeout=0.05, pause=0)
    assert str(tmp_path / "daily_81102_2020.zip") in str(caught.value)


def test_concurrent_downloads_replace_a_damaged_file(tmp_path):
    (tmp_path / "daily_81102_2020.zip").write_bytes(ARCHIVE[:50])
    with local_server(lambda _: (200, ARCHIVE)) as (url, _), ThreadPoolExecutor(4) as pool:
        seen = list(
            pool.map(
                lambda _: fetch_airdata("pm10", 2020, tmp_path, url=url).read_bytes(), range(4)
            )
        )
    assert seen == [ARCHIVE] * 4
    assert len(list(tmp_path.iterdir())) == 1


def test_files_put_there_by_hand_need_no_network(tmp_path):
    with pytest.raises(DownloadError, match="downloads are off"):
        fetch_airdata("pm10", 2020, tmp_path, url=None)
    (tmp_path / "daily_81102_2020.csv").write_text("unzipped")
    assert fetch_airdata("pm10", 2020, tmp_path, url=None).read_text() == "unzipped"


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with (
        local_server(lambda _: (200, ARCHIVE)) as (url, _),
        pytest.raises(DownloadError, match="another folder"),
    ):
        fetch_airdata("pm10", 2020, tmp_path / "file", url=url)


@pytest.mark.parametrize(
    ("variable", "year", "message"),
    [("smog", 2020, "pm10"), (False, 2020, "quote"), ("no", 20, "year")],
)
def test_bad_requests_are_refused(tmp_path, variable, year, message):
    with pytest.raises(InputError, match=message):
        fetch_airdata(variable, year, tmp_path, url=None)
