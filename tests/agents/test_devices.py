"""Every network and algorithm on the CPU, and on a GPU where there is one; the differentiable simulator on both."""

import numpy as np
import pytest
import torch
from support import make

from sdenv import agents
from sdenv.agents.table import TABLE
from sdenv.differentiable import Simulator

ON_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
FLAWS = {"scenario": "compact-hardware", "weight_bits": 8, "charge_reflection": True}


@pytest.mark.parametrize(
    ("task", "fields"),
    [
        *[(task, fields) for task in ("precoding", "beamforming") for fields in ({}, {"scenario": "planar"}, FLAWS)],
        ("calibration", {}),
        ("network", {}),
        ("network", {"phase_error_deg": 3, "csi_delay": 1}),
    ],
)
@ON_GPU
def test_rates_and_gradients_equal_the_cpus(task, fields):
    size = make(task.capitalize(), **fields).action_space.shape[0]
    knobs = np.random.default_rng(0).uniform(-0.9, 0.9, (16, size))
    found = []
    for device in ("cpu", "cuda"):
        simulator = Simulator(task=task, num_envs=16, device=device, **fields)
        simulator.reset(seed=0)
        actions = torch.tensor(knobs, device=device, requires_grad=True)
        observation = simulator.advance(actions)
        rates = simulator.rates(actions)
        rates.sum().backward()
        assert rates.device.type == observation["gain"].device.type == device
        found.append([part.detach().cpu().numpy() for part in (rates, actions.grad)])
    for on_cpu, on_gpu in zip(*found, strict=True):
        np.testing.assert_allclose(on_gpu, on_cpu, rtol=0, atol=1e-8 * np.abs(on_cpu).max())


@pytest.mark.parametrize(
    ("task", "network", "algo"),
    [(task, row.network, row.algo) for task, rows in TABLE.items() if task != "stock" for row in rows],
)
@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=ON_GPU)])
def test_each_network_trains_and_then_loads_on_the_cpu(task, network, algo, device, tmp_path):
    fields = {"slots": 4, "users": 4} | ({"scenario": "cell-xr", "slots": 12} if network == "packet" else {})
    agents.train(tmp_path, task=task, network=network, algo=algo, steps=1, device=device, **fields)
    env = make(task.capitalize(), **fields)
    assert agents.load(tmp_path, env).predict(env.reset(seed=0)[0])[0] in env.action_space
