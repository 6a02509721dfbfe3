import shlex
import subprocess
import sys

import pandas as pd
import pytest
import torch
from omegaconf import OmegaConf

import tvlds
from tvlds.cli import inspect, train
from tvlds.reading.options import parse_settings
from tvlds.reading.wording import override

ODD = ["a b", "it's", '$(id) `id` "x" !1', "${seed}", "back\\", "a\\'b", "x,y", "null", "007", "=é"]


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "pm 10's.csv"
    rows = [f"{site};{day}.01.2020;{day},5" for site in ("A", "\x1b[2J") for day in range(1, 20)]
    path.write_text("\n".join(["Site;Date;PM10 $(id)", *rows]))
    return path


def test_it_shows_the_reading_and_writes_nothing(file, capsys, monkeypatch):
    monkeypatch.chdir(file.parent)
    inspect.main([file.name, "data.end=2020-01-18", "min_coverage=0.5"])
    text = capsys.readouterr().out
    assert "Read 2 stations and 18 steps" in text and "stations in Site" in text
    assert "18.5" in text and "\x1b" not in text and list(file.parent.iterdir()) == [file]


def test_the_printed_call_and_command_repeat_the_reading(file, capsys):
    found = tvlds.inspect_table(file, variables="PM10 $(id)")
    assert found.settings["dayfirst"] and torch.equal(eval(found.python).x, found.data.x)
    train.main(["--cfg=job", *shlex.split(found.command)[1:]])
    config = OmegaConf.to_container(OmegaConf.create(capsys.readouterr().out).data)
    assert config.items() >= {"path": str(file), **found.settings}.items()
    frame = tvlds.inspect_table(pd.read_csv(file, sep=";"), edges=[("A", "B")])
    assert frame.command is None and frame.python.startswith("tvlds.read_table(..., edges=..., ")


def test_names_survive_the_shell_and_hydra(capsys):
    (word,) = shlex.split(quoted := override("variables", ODD))
    assert quoted.startswith("'") and parse_settings([word]) == {"variables": ODD}
    train.main(["--cfg=job", "data=table", word])
    assert list(OmegaConf.create(capsys.readouterr().out).data.variables) == ODD


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("absent.csv", "no file"), ("a.csv colour=red", "KEY=VALUE"), ("step=1D", "No file")],
)
def test_a_mistake_is_one_line(arguments, message, capsys):
    with pytest.raises(SystemExit, match="1"):
        inspect.main(arguments.split())
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("tvlds-inspect: error: ") and message in line


def test_the_program_prints_the_same_without_loading_torch(file):
    script = "import sys, tvlds.cli.inspect as cli; cli.main(); assert 'torch' not in sys.modules"
    command = [sys.executable, "-c", script, str(file)]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert printed == f"{tvlds.inspect_table(file)}\n"
