import gc
import os
from pathlib import Path

import pytest

# Test workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    # Otherwise every full garbage collection walks the million objects that the imports make.
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing a run's pictures for TensorBoard takes longer than a small fit."""
    monkeypatch.setattr("tvlds.pipeline.outputs.log_pictures", lambda *_: None)


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("TVLDS_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real data sets are not here; set TVLDS_DATA to their folder")
    return folder
