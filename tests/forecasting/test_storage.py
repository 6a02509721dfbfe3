import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from pandas.testing import assert_frame_equal
from toy_stations import fitted, stations

import tvlds
from tvlds.errors import InputError
from tvlds.forecasting import Forecaster, Recipe

DATA = stations(60, gaps=0.05, names=[*"abcdefghij", "007", "Köln 東京"])
FORMAT_1 = Path(__file__).parent / "format1"
FORMAT_2 = Path(__file__).parent / "format2"


@pytest.fixture(scope="module")
def original():
    return fitted(DATA, 40, slice(40, 60), bias=True)


@pytest.fixture
def path(original, tmp_path):
    original.save(tmp_path / "model.pt")
    return tmp_path / "model.pt"


def test_the_loaded_model_predicts_exactly_as_the_original(original, path):
    loaded = tvlds.load(path)
    assert_frame_equal(
        loaded.predict(DATA, 9, 0.8), original.predict(DATA, 9, 0.8), check_exact=True
    )
    assert_frame_equal(loaded.predict(), original.predict(), check_exact=True)
    assert torch.equal(loaded.model.coefficients(), original.model.coefficients())
    assert repr(loaded) == repr(original)


def test_a_float32_model_without_coordinates_or_dates_survives(tmp_path):
    data = tvlds.simulate("grid", 9, 20)
    data.pos = None
    fit = tvlds.fit(data.x.float(), data.edge_index, 0.1)
    original = Forecaster.from_fit(fit.model, data, Recipe(np.float64(0.1)))
    original.save(tmp_path / "model.pt")
    assert tvlds.load(tmp_path).model.A.dtype == torch.float32
    assert_frame_equal(tvlds.load(tmp_path).predict(), original.predict(), check_exact=True)


def test_torch_opens_it_with_weights_only_and_saving_is_repeatable(path):
    assert torch.load(path, weights_only=True)["format_version"] == 2
    before = path.read_bytes()
    fitted(DATA, 40, slice(40, 60), bias=True).save(path)
    assert path.read_bytes() == before


def test_a_failed_save_keeps_the_earlier_file(original, path):
    before = path.read_bytes()
    with pytest.raises(InputError, match="plain values"):
        recipe = Recipe(0.1, "tuned", {"hook": print})
        Forecaster(original.network, original.state.replace(recipe=recipe)).save(path)
    assert path.read_bytes() == before and os.listdir(path.parent) == ["model.pt"]


@pytest.mark.parametrize("kept", [0, 3, 100, 5000, -1])
def test_a_truncated_file(path, kept):
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match="truncated"):
        tvlds.load(path)


def test_one_flipped_bit_in_a_coefficient(original, path):
    content = bytearray(path.read_bytes())
    content[content.index(original.model.coefficients().detach().numpy().tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        tvlds.load(path)


def zipped(path, compression):
    with zipfile.ZipFile(path, "w", compression) as archive:
        archive.writestr("data.csv", "a,b\n")


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_text("node,time\n"),
        lambda path: path.write_bytes(pickle.dumps({"format": "tvlds-model"})),
        lambda path: zipped(path, zipfile.ZIP_STORED),
        lambda path: zipped(path, zipfile.ZIP_DEFLATED),
        lambda path: torch.save(torch.ones(3), path),
        lambda path: torch.save(torch.nn.Linear(1, 1).state_dict(), path),
    ],
)
def test_a_foreign_file(path, write):
    write(path)
    with pytest.raises(InputError, match="not a tvlds model"):
        tvlds.load(path)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="There is no file"):
        tvlds.load(tmp_path)


def test_loading_runs_no_code(path):
    witness = path.parent / "ran"

    class MakesDirectory:
        def __reduce__(self):
            return os.mkdir, (str(witness),)

    torch.save({"format": "tvlds-model", "format_version": 1, "lags": MakesDirectory()}, path)
    with pytest.raises(InputError, match="Nothing in it was run"):
        tvlds.load(path)
    assert not witness.exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 3}, "format 3.*upgrade"),
        ({"format_version": "one"}, "damaged"),
        ({"noise": torch.ones(3)}, "noise has shape"),
        ({"level": torch.full((12, 2), torch.nan)}, "level is not finite"),
        ({"lags": 10**9}, "do not fit lags"),
        ({"node_ids": "[]"}, "names do not fit"),
        ({"moments": {}}, "lacks 'gram'"),
        ({"timeline": {"origin": "soon", "step": "D", "zone": None}}, "damaged"),
    ],
)
def test_a_newer_or_inconsistent_file(path, changes, message):
    torch.save(torch.load(path) | changes, path)
    with pytest.raises(InputError, match=message):
        tvlds.load(path)


@pytest.mark.parametrize("name", ["tv", "tuned", "neural"])
def test_files_of_format_1_predict_as_they_always_did(name):
    """These files stand for users' own. Never write them again: keep the reader able to."""
    forecaster, fresh = tvlds.load(FORMAT_1 / f"{name}.pt"), FORMAT_1 / "fresh.csv"
    tables = {"saved": forecaster.predict(steps=3), "fresh": forecaster.predict(fresh, 3, 0.8)}
    if name != "neural":
        tables["updated"] = forecaster.update(fresh).predict(steps=3)
    expected = pd.read_csv(FORMAT_1 / "expected.csv", dtype={"node": str}, parse_dates=["time"])
    for case, table in tables.items():
        rows = expected[(expected.model == name) & (expected.case == case)].reset_index(drop=True)
        assert_frame_equal(table, rows[table.columns], check_dtype=False, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["recursive", "direct"])
def test_files_of_format_2_predict_as_they_always_did(name):
    forecaster, fresh = tvlds.load(FORMAT_2 / f"{name}.pt"), FORMAT_2 / "fresh.csv"
    expected = pd.read_csv(FORMAT_2 / "expected.csv", parse_dates=["time"])
    for case, source in (("saved", None), ("fresh", fresh)):
        table = forecaster.predict(source, 3, 0.8)
        rows = expected[(expected.model == name) & (expected.case == case)].reset_index(drop=True)
        assert_frame_equal(table, rows[table.columns], check_dtype=False, rtol=1e-6)
    assert np.isfinite(forecaster.update(fresh).predict()["mean"]).all()
