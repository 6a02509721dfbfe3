import numpy as np
import pandas as pd

import tvlds
from tvlds.sample.generate import generate


def test_the_shipped_file_is_what_its_generator_writes():
    pd.testing.assert_frame_equal(tvlds.sample_data(), generate(), check_dtype=False)


def test_the_sample_has_the_two_regimes_that_its_docstring_states():
    data = tvlds.read_table(tvlds.sample_data())
    assert data.x.shape == (24, 210, 1) and data.edge_index is not None
    weeks = data.x.numpy().reshape(24, 30, 7)
    rest = (weeks - np.nanmean(weeks, axis=1, keepdims=True)).reshape(24, -1)
    slope = np.nanmean(rest[:, 1:] * rest[:, :-1], axis=1) / np.nanmean(rest**2, axis=1)
    west = np.char.startswith(data.node_ids, "W")
    np.testing.assert_allclose([slope[west].mean(), slope[~west].mean()], [0.85, 0.25], atol=0.05)
