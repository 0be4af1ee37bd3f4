"""Random channels, and writers of them as files of matrices and as a DeepMIMO scene."""

import json

import h5py
import numpy as np
from scipy.io import savemat

AXES = "episode,slot,user,subcarrier,port"
H = np.random.default_rng(0).standard_normal((8, 6, 3, 9, 8)).view(complex)  # 4 ports

# Two users with three paths each
_RNG = np.random.default_rng(0)
AZIMUTH = _RNG.uniform(0, 170, (2, 3))
ZENITH = _RNG.uniform(70, 120, (2, 3))
DELAY = _RNG.uniform(1e-7, 6e-7, (2, 3))
GAIN = _RNG.standard_normal((2, 6)).view(complex)


def write_matrices(folder, form, values=H, compressed=True):
    path = folder / f"h.{form.removesuffix('7.3')}"
    if form == "npy":
        np.save(path, values)
    elif form == "npz":
        np.savez_compressed(path, H=values, frequencies=np.arange(9.0))
    elif form == "mat":
        savemat(path, {"H": values, "note": "measured", "more": {"a": 1}}, do_compression=compressed)
    else:
        with h5py.File(path, "w", userblock_size=512 * (form != "h5")) as file:
            pairs = values.T.copy().view([("real", float), ("imag", float)])
            file["run/H" if form == "h5" else "H"] = values if form == "h5" else pairs
    return path


def write_deepmimo(folder):
    (folder / "params.json").write_text(json.dumps({"rt_params": {"frequency": 1.6e9}}))
    matrices = {"power": 20 * np.log10(abs(GAIN)), "phase": np.angle(GAIN, deg=True), "delay": DELAY}
    for name, values in (matrices | {"aod_az": AZIMUTH, "aod_el": ZENITH}).items():
        for pair, scale in (("t001_tx000_r000", 0.5), ("t002_tx000_r000", 1), ("t002_tx000_r001", 0.1)):
            savemat(folder / f"{name}_{pair}.mat", {name: scale * values})
    return folder
