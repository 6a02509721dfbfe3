from pathlib import Path

import pytest

from tvlds.errors import InputError
from tvlds.pipeline.directory import claim


def attempt(path, text, *, identity=None, overwrite=False, names=("model.pt",), stop=None):
    """A stand-in for a run that writes `text` into its outputs. Returns whether it resumed."""
    with claim(path, overwrite) as directory, directory.attempt(identity or {"a": 1}) as resumed:
        (directory.work / "checkpoints").mkdir(exist_ok=True)
        for name in ("checkpoints/last.ckpt", "metrics.json", *names):
            (directory.work / name).write_text(text)
        if stop:
            raise stop
    return resumed


def contents(path):
    files = [file for file in path.rglob("*") if file.is_file()]
    return {file.relative_to(path).as_posix(): file.read_text() for file in files}


def test_an_earlier_run_is_replaced_only_when_asked_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    attempt(tmp_path, "old", names=("model.pt", "network_forecast.csv"))
    before = contents(tmp_path)
    with pytest.raises(InputError, match="overwrite=true"):
        attempt(tmp_path, "new")
    assert contents(tmp_path) == before
    attempt(tmp_path, "new", overwrite=True)
    outputs = dict.fromkeys(["checkpoints/last.ckpt", "metrics.json", "model.pt"], "new")
    assert contents(tmp_path) == {"notes.txt": "mine", **outputs}


def test_an_earlier_run_survives_a_replacement_that_is_interrupted(tmp_path):
    attempt(tmp_path, "old")
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        attempt(tmp_path, "new", overwrite=True, stop=KeyboardInterrupt)
    assert contents(tmp_path).items() >= before.items()


def test_only_the_same_run_resumes(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        attempt(tmp_path, "first", stop=KeyboardInterrupt)
    assert not (tmp_path / "metrics.json").exists()
    with pytest.raises(InputError, match="differs in a"):
        attempt(tmp_path, "other", identity={"a": 2})
    assert attempt(tmp_path, "second")


def test_a_corrected_command_replaces_a_run_that_failed(tmp_path):
    with pytest.raises(InputError, match="too many lags"):
        attempt(tmp_path, "first", stop=InputError("too many lags"))
    assert not attempt(tmp_path, "second", identity={"a": 2})


@pytest.mark.parametrize("moves", range(3))
def test_a_stop_while_moving_files_never_passes_for_a_whole_run(tmp_path, monkeypatch, moves):
    attempt(tmp_path, "old")
    rename, done = Path.rename, []

    def interrupted(source, target):
        if len(done) == moves:
            raise KeyboardInterrupt
        done.append(rename(source, target))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "rename", interrupted)
        attempt(tmp_path, "new", overwrite=True)
    assert not (tmp_path / "metrics.json").exists()
    with pytest.raises(InputError, match="an earlier run"):
        attempt(tmp_path, "third")
    assert list(contents(tmp_path).values()) == ["new"] * 3


def test_two_runs_cannot_share_a_directory(tmp_path):
    with claim(tmp_path, False), pytest.raises(InputError, match="Another run"):
        attempt(tmp_path, "second", overwrite=True)


@pytest.mark.parametrize("name", ["config.yaml", "unfinished/draft.txt"])
def test_a_file_of_the_users_is_not_lost(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="another output_dir"):
        attempt(tmp_path, "new")
    assert contents(tmp_path) == {name: "mine"}


def test_an_input_is_never_overwritten(tmp_path):
    stations = tmp_path / "nodes.csv"
    stations.write_text("mine")
    with pytest.raises(InputError, match="its own input"), claim(tmp_path, True, [stations]):
        pass
