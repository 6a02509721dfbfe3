import numpy as np
import pytest
import torch
import torch.distributed as dist

import tvlds
from tvlds.design.moments import regressors, transition_moments
from tvlds.graph import topologies


def sample():
    rng = np.random.default_rng(0)
    x, inputs = rng.normal(size=(6, 40, 2)), rng.normal(size=(6, 40, 1))
    x[rng.random(x.shape) < 0.03] = np.nan
    return torch.tensor(x), torch.tensor(inputs)


def assert_sums(moments, x, inputs=None):
    expected = transition_moments(regressors(x, 3, True, inputs)[:, :-1], x[:, 3:])
    torch.testing.assert_close(moments.tensors(), expected.tensors())


@pytest.mark.parametrize("length", [1, 2, 7, 40])
def test_chunks_of_any_length_sum_to_the_whole(length):
    x, inputs = sample()
    chunks = zip(x.split(length, 1), inputs.split(length, 1), strict=True)
    assert_sums(tvlds.accumulate(chunks, lags=3, bias=True), x, inputs)


def test_a_file_on_disk_fits_as_it_does_in_memory(tmp_path):
    x, edges = sample()[0], topologies.chain(6)
    np.save(tmp_path / "x.npy", x)
    stored = np.load(tmp_path / "x.npy", mmap_mode="r")
    moments = tvlds.accumulate((stored[:, t : t + 9] for t in range(0, 40, 9)), lags=2)
    whole = tvlds.fit(x, edges, 0.3, lags=2)
    torch.testing.assert_close(tvlds.fit(moments, edges, 0.3, lags=2).A, whole.A)
    with pytest.raises(ValueError, match="not summed with lags=1"):
        tvlds.fit(moments, edges, 0.3)


def test_chunks_that_do_not_match():
    x, _ = sample()
    with pytest.raises(ValueError, match="chunk 1 has"):
        tvlds.accumulate([x, x[:5]])
    with pytest.raises(ValueError, match="chunks is empty"):
        tvlds.accumulate([])


def shard(rank, folder):
    torch.set_num_threads(1)
    dist.init_process_group("gloo", f"file://{folder}/store", rank=rank, world_size=2)
    x, _ = sample()
    for cut in (2, 17):
        own = x[:, cut:] if rank else x[:, :cut]
        assert_sums(tvlds.accumulate([own], lags=3, bias=True, distributed=True), x)
    with pytest.raises(ValueError, match="infinite"):
        tvlds.accumulate([x / rank], distributed=True)
    dist.barrier()  # the process ends here; destroying the group can hang in torch 2.6


def test_processes_that_hold_shards_of_time_get_the_whole_sum(tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    torch.multiprocessing.start_processes(shard, (tmp_path,), nprocs=2, start_method="fork")
