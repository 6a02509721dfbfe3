import inspect
import io

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from tvlds.cli.errors import user_errors
from tvlds.cli.overrides import config_dir, hydra_arguments
from tvlds.cli.train import main
from tvlds.reading.table import read_table


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("data=csv", "epa, json, simulated, table"),
        ("data=3", "must be a string"),
        ("data=table", "data.path is required"),
        ("data=table data.path=absent.csv", "absent.csv"),
        ("data=table data.path=x.csv penalty=laplacian", "only to model=lds"),
        ("data=epa data.path=x.csv model.num_lams=9", "such as model=lds"),
        ("data.path=x.csv", "such as data=table"),
        ("model.lag=2", "Did you mean model.lags?"),
        ("data=table data.path=x.csv model.season=1", "model.season must be"),
        ("model.lags=two", "model.lags must be a whole number"),
        ("model.lags=1,2", "add -m"),
        ("model.lags=400 data.steps=320", "complete steps in a row"),
        ("model.lags=5000", "GB"),
        ("model.lam=[1,-1]", "model.lam must be"),
        ("forecast.level=90", "between 0 and 1"),
        ("split=3", "a group of settings"),
        ("pm10.csv", "key=value"),
        ("seed=${nothing}", "nothing"),
        ("+penalti=tv", "Did you mean penalty?"),
        ("+data.colour=red", "no setting colour"),
        ("+model.colour=red", "colour"),
        ("+trainer.colour=red", "colour"),
        ("--config-path absent", "absent is not a folder"),
        ("~data.nodes", "every setting"),
        ("data.nodes=1000000000", "Lower data.nodes"),
        ("data.nodes=100000 graph=complete", "sparse graph"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_nothing(
    tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="1"):
        main(arguments.split())
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("tvlds-train: error: ") and message in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("données (1).csv", "données (1).csv"),
        ("l'été.csv", "l'été.csv"),
        (r"C:\Users\Zoë\pm10.csv", r"C:\Users\Zoë\pm10.csv"),
        ("[été.csv, 'a b.csv']", ["été.csv", "a b.csv"]),
        ("2024_01", "2024_01"),
        ("[1.10,007,true]", ["1.10", "007", "true"]),
        (r"a\ b.csv", "a b.csv"),
        ("'a,b.csv'", "a,b.csv"),
        ("${graph.kind}.csv", "${graph.kind}.csv"),
    ],
)
def test_file_names_need_no_quoting(text, value):
    (override,) = OverridesParser.create().parse_overrides(hydra_arguments([f"data.path={text}"]))
    assert override.value() == value


def test_folders_and_column_names_stay_text(capsys):
    texts = [
        "output_dir=1.10",
        "data.variables=[1e3,nan]",
        "data.node_column=01",
        "data.edges=null",
        "data.path=${graph.kind} (été).csv",
        "data.where=[unit=PC]",
    ]
    main(["--cfg=job", "data=table", *texts, "data.separator=,", "data.missing=-9"])
    config = OmegaConf.create(capsys.readouterr().out)
    data = config.data
    assert (config.output_dir, data.variables, data.node_column) == ("1.10", ["1e3", "nan"], "01")
    assert (data.edges, data.separator, data.missing) == (None, ",", -9)
    assert (data.path, data.where) == ("auto (été).csv", ["unit=PC"])


@pytest.mark.parametrize(
    ("text", "jobs"),
    [
        (
            "c  d.csv,été (1).csv,'a,b.csv',[c d.csv,1.10]",
            ["c  d.csv", "été (1).csv", "a,b.csv", ["c d.csv", "1.10"]],
        ),
        ("one file.csv", ["one file.csv"]),
    ],
)
def test_a_sweep_gets_each_file_name_as_typed(tmp_path, monkeypatch, text, jobs):
    paths = []
    monkeypatch.setattr("tvlds.cli.run.run", lambda config, _: paths.append(config["data"]["path"]))
    main(["-m", "data=table", f"data.path={text}", f"output_dir={tmp_path}/my runs"])
    assert paths == jobs


def test_output_that_the_console_cannot_encode_is_spelled_out(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.setattr("sys.stdout", stream)
    with user_errors("program"):
        print("λ at Zürich and Łódź", end="")
    assert stream.buffer.getvalue().decode("cp1252") == r"lambda at Zürich and \u0141ód\u017a"


def test_the_table_config_has_the_readers_keywords_and_defaults():
    config = OmegaConf.to_container(OmegaConf.load(config_dir() / "data/table.yaml"))
    defaults = {
        name: each.default for name, each in inspect.signature(read_table).parameters.items()
    }
    del defaults["graph"], defaults["neighbors"], config["defaults"]
    assert config == {**defaults, "kind": "table", "path": "???"}


def test_a_bug_keeps_its_traceback():
    with pytest.raises(ValueError, match="a bug"), user_errors("program"):
        raise ValueError("a bug")


@pytest.mark.parametrize(
    ("arguments", "fitter"),
    [
        ("", "PathFitter"),
        ("data=epa", "DirectFitter"),
        ("data=json", "DirectFitter"),
        ("model=lds data=epa", "PathFitter"),
    ],
)
def test_a_file_gets_the_default_forecaster_unless_a_model_is_named(capsys, arguments, fitter):
    main(["--cfg=job", *arguments.split()])
    assert OmegaConf.create(capsys.readouterr().out).model._target_.endswith(fitter)
