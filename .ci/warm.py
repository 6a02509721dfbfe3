"""Fill the caches of bytecode and of compiled kernels, which each test worker would fill itself."""

import compileall
from pathlib import Path

import torch

import tvlds

if __name__ == "__main__":
    compileall.compile_dir(Path(tvlds.__file__).parent, quiet=1)
    data = tvlds.simulate("grid", num_nodes=16, length=60)
    tvlds.tune(data.x, data.edge_index)
    tvlds.Forecaster.fit(data, steps=2)
    table = torch.nn.Parameter(torch.zeros(16, 2))
    optimizer = tvlds.ProximalAdam([{"params": [table], "edge_index": data.edge_index}], lam=0.1)
    for step in range(3):
        table.grad = data.x[:, step].float()
        optimizer.step()
