"""How the shipped agents were trained."""

_GRADIENT = {"algo": "gradient"}
_SCHEDULER = {"task": "scheduling", "algo": "es"}
_PACKETS = _SCHEDULER | {"network": "packet"}
_BEAMS = _GRADIENT | {"task": "beamforming", "network": "unrolled"}
_LINK = {"task": "link", "learning_rate": 0.01}
_PER_USER = {"network": "per-user"}
_LINKS_FLAWS = {"sounding": 4, "correlation_range": (5e-4, 5e-2), "rates": "nr"}
_VIDEO_LINK = {"preset": "cell-xr", "users": 10} | _LINKS_FLAWS
_RANGES = {"snr_db": (5, 35), "spacing": (0.15, 0.4), "loss": (1e-12, 1e-2), "users": (4, 12)}

# Keywords of `agents.train`. The shipped weights are these runs with seed 0.
SHIPPED = {
    "cell-traffic": _SCHEDULER | {"scenario": "cell-traffic", "reward": "drops", "steps": 2_400_000},
    "cell-xr": _PACKETS | {"scenario": "cell-xr", "slots": 120, "randomise": {"users": (20, 24)}, "steps": 3_600_000},
    "cell-fair": _PER_USER | {"task": "scheduling", "scenario": "cell-fair"},
    "cell": _SCHEDULER | {"scenario": "cell", "steps": 128_000, "depth": 0, "learning_rate": 0.005},
    "compact": _GRADIENT | {"scenario": "compact", "steps": 200_000, "guides": [0], "width": 16, "depth": 0},
    "compact-aged": _GRADIENT | {"scenario": "compact-aged", "steps": 400_000, "guides": [0, 12]},
    "compact-hardware": _GRADIENT | {"scenario": "compact-hardware", "steps": 300_000, "guides": [4, 10, 16]},
    "general": _GRADIENT | {"steps": 300_000, "guides": [0], "width": 24, "depth": 2, "randomise": _RANGES},
    "beams": _BEAMS | {"scenario": "compact", "steps": 25_000},
    "beams-aged": _BEAMS | {"scenario": "compact-aged", "guides": [4, 10, 16, 22]},
    "beams-hardware": _BEAMS | {"scenario": "compact-hardware"},
    "link": _LINK | {"scenario": "link", "steps": 800_000},
    "link-traffic": _LINK | {"scenario": "link-traffic", "reward": "drops", "steps": 800_000},
    "video-link": _PER_USER | {"task": "link", "scenario": _VIDEO_LINK, "steps": 10_000_000},
    "calibration": {"task": "calibration", "scenario": "calibration", "steps": 30_000},
    "road": _PER_USER | {"task": "network", "scenario": "road"},
    "city": {"task": "network", "scenario": "city", "steps": 9_600},
}
