import json

import numpy as np
import pandas as pd
import pytest

from tvlds.errors import InputError
from tvlds.studies.grid import Grid

AXES = {"a": [1, 2, 3], "b": ["x", "y"]}


class Cell:
    """Records its calls, and is interrupted after `budget` of them."""

    def __init__(self, budget=np.inf):
        self.calls, self.budget = [], budget

    def run(self, a, b, scale=1, path=None):
        if len(self.calls) >= self.budget:
            raise KeyboardInterrupt
        self.calls.append((a, b))
        return [{"value": np.float64(a * scale) / 3, "missing": np.nan, "count": np.int64(a)}]


def test_the_table_has_the_axes_and_exact_values(tmp_path):
    grid = Grid(Cell().run, AXES, {"scale": 2, "a": 100})
    assert grid.run(tmp_path) == 6
    expected = [
        {"a": a, "b": b, "value": 2 * a / 3, "missing": np.nan, "count": a}
        for a in AXES["a"]
        for b in AXES["b"]
    ]
    pd.testing.assert_frame_equal(grid.table(tmp_path), pd.DataFrame(expected), check_exact=True)


def test_an_interrupted_grid_resumes_without_redoing_or_losing_cells(tmp_path):
    first, second = Cell(budget=4), Cell()
    with pytest.raises(KeyboardInterrupt):
        Grid(first.run, AXES).run(tmp_path)
    grid = Grid(second.run, AXES)
    assert grid.table(tmp_path) is None
    assert grid.run(tmp_path) == 2
    assert first.calls + second.calls == [(a, b) for a in AXES["a"] for b in AXES["b"]]
    assert len(grid.table(tmp_path)) == 6


@pytest.mark.parametrize("shards", [2, 4, 9])
def test_shards_share_out_the_same_table(tmp_path, shards):
    grid = Grid(Cell().run, AXES)
    grid.run(tmp_path / "whole")
    assert sum(grid.run(tmp_path, shard, shards) for shard in reversed(range(shards))) == 6
    pd.testing.assert_frame_equal(grid.table(tmp_path), grid.table(tmp_path / "whole"))


def test_only_cells_with_the_same_arguments_are_reused(tmp_path):
    Grid(Cell().run, AXES).run(tmp_path)
    assert Grid(Cell().run, {"a": [3, 4, 4], "b": "x"}).run(tmp_path) == 1
    assert Grid(Cell().run, AXES, {"scale": 5}).run(tmp_path) == 6
    assert Grid(Cell().run, AXES).run(tmp_path) == 0
    assert Grid(Cell().run, AXES).run(tmp_path, overwrite=True) == 6


def test_an_edited_data_file_is_run_again(tmp_path):
    data, counts = tmp_path / "data.csv", []
    for content in ("1", "1", "2"):
        data.write_text(content)
        counts.append(Grid(Cell().run, AXES, {"path": str(data)}).run(tmp_path))
    assert counts == [6, 0, 6]


def test_a_damaged_cell_is_redone_and_a_newer_format_refused(tmp_path):
    grid = Grid(Cell().run, AXES)
    grid.run(tmp_path)
    cell = next((tmp_path / "cells").iterdir())
    cell.write_text(cell.read_text()[:20])
    assert grid.table(tmp_path) is None and grid.run(tmp_path) == 1
    cell.write_text(json.dumps({"format": 2, "rows": []}))
    with pytest.raises(InputError, match="newer tvlds"):
        grid.table(tmp_path)


def test_mistakes_are_named(tmp_path):
    def fails(a):
        raise InputError("no good")

    with pytest.raises(InputError, match="In the cell a=1: no good"):
        Grid(fails, {"a": [1]}).run(tmp_path)
    with pytest.raises(InputError, match="scael"):
        Grid(Cell().run, AXES, {"scael": 1})
    with pytest.raises(InputError, match="no values of a"):
        Grid(fails, {"a": []})
    with pytest.raises(InputError, match="counted from 0"):
        Grid(Cell().run, AXES).run(tmp_path, shard=2, shards=2)
