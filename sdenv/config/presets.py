"""Named scenarios, as their differences from `Scenario`'s defaults."""

from typing import Any, NamedTuple


class Preset(NamedTuple):
    summary: str
    fields: dict[str, Any]
    task: str | None = None  # that plays it where the user names none; None for the default task


_PAPER = {
    "channel": "sectors",
    "paths": 1,
    "delay_spread_s": 0.0,
    "shadowing_db": 0.0,
    "correlation": 1.0,
    "loss": 0.0,
    "subcarriers": 1,
    "snr_db": 30.0,
}
_CELL = {"users": 24, "streams": 8}
_BURSTS = {"reward": "on-time", "traffic": "bursty", "deadline_slots": 10}
_VIDEO = {"traffic": "xr", "packet_bits": 500_000, "deadline_slots": 10}
_FILES = {"traffic": "poisson", "packet_bits": 4_000_000, "load": 12.0}
_MIXED = [
    {"name": "video", "users": 10, "priority": 2.0, **_VIDEO},
    {"name": "voice", "users": 8, "priority": 2.0, "traffic": "voip", "deadline_slots": 50},
    {"name": "files", "users": 6, **_FILES, "deadline_slots": 300},
]
_LINK = _CELL | {"sounding": 4, "correlation_range": (5e-4, 5e-2), "rates": "nr"}
_ROAD = {"deployment": "road", "sites": 3, "reward": "proportional-fair"}
_PLANAR = {"layout": "grid", "rows": 4, "element": "dipole", "coupling": "induced-emf", "channel": "around"}
_CITY = _ROAD | _PLANAR | {"deployment": "hexagon", "sites": 7, "angle_spread_deg": 30.0}

PRESETS = {
    "paper": Preset("the paper's setting: 8 users in their own sectors, one path each, no ohmic loss, 30 dB", _PAPER),
    "paper-lossy": Preset("paper, with the ohmic loss of copper elements", _PAPER | {"loss": "copper"}),
    "paper-wideband": Preset(
        "paper, on five subcarriers from 9.4 to 10.6 GHz",
        _PAPER | {"subcarriers": 5, "carrier_hz": 10e9, "bandwidth_hz": 1.2e9},
    ),
    "compact": Preset(
        "20 copper elements a quarter wavelength apart, 8 fading multipath users near end-fire, 20 dB", {}
    ),
    "compact-aged": Preset(
        "compact at 30 dB with CSI one slot old", {"snr_db": 30.0, "csi_delay": 1, "correlation": 0.99}
    ),
    "compact-doppler": Preset(
        "compact at 30 dB with users at 30 km/h, slow fading and CSI two slots old",
        {"snr_db": 30.0, "csi_delay": 2, "correlation": 0.9995, "speed_mps": 8.33},
    ),
    "compact-hardware": Preset(
        "compact with full-wave dipoles, estimated channels and gain and phase errors at the ports",
        {
            "element": "dipole",
            "coupling": "dipoles-20",
            "csi": "fca",
            "amplitude_error_db": 0.5,
            "phase_error_deg": 3.0,
        },
    ),
    "munich": Preset("compact's array, with users from a ray-traced scene of Munich", {"channel": "munich"}),
    "planar": Preset("a 5 × 4 grid of coupled dipoles, with users all around", _PLANAR),
    "measured": Preset(
        "a ring of 6 dipoles as a full-wave solver gives it, with 4 users all around",
        {"patterns": "ring-6", "touchstone": "ring-6", "users": 4, "channel": "around"},
    ),
    "cell": Preset(
        "compact with 24 users, of whom a subband serves up to 8; rewards the sum rate", _CELL, task="scheduling"
    ),
    "cell-fair": Preset(
        "cell, rewarding proportional fairness", _CELL | {"reward": "proportional-fair"}, task="scheduling"
    ),
    "cell-traffic": Preset(
        "cell with bursty packets and deadlines; rewards the bits that arrive in time",
        _CELL | _BURSTS | {"load": 36.0},
        task="scheduling",
    ),
    "cell-xr": Preset(
        "cell with 20 users of XR video at 30 Mbit/s; rewards the frames that are whole within 10 slots",
        _CELL | _VIDEO | {"users": 20, "reward": "packets"},
        task="scheduling",
    ),
    "cell-mixed": Preset(
        "cell with video, voice and file users, each with their own deadline; rewards whole packets",
        _CELL | {"classes": _MIXED, "reward": "packets", "slots": 1000},
        task="scheduling",
    ),
    "calibration": Preset(
        "compact with coupled dipoles, and unknown port errors of 0.5 dB and 3°",
        {"element": "dipole", "coupling": "induced-emf", "amplitude_error_db": 0.5, "phase_error_deg": 3.0},
        task="calibration",
    ),
    "link": Preset(
        "cell-fair with 4 pilots (SRS) a slot, users who fade at different speeds, and 5G's MCS and HARQ",
        _LINK | {"reward": "proportional-fair"},
        task="link",
    ),
    "link-traffic": Preset(
        "link with bursty packets and deadlines; rewards the bits that arrive in time",
        _LINK | _BURSTS | {"load": 25.0},
        task="link",
    ),
    "road": Preset(
        "3 sites 200 m apart, each with compact's line along the road and 8 users; rewards proportional fairness",
        _ROAD,
        task="network",
    ),
    "city": Preset(
        "a hexagon of 7 sites 200 m apart, each with planar's array and 8 users; rewards proportional fairness",
        _CITY,
        task="network",
    ),
    "city-traffic": Preset(
        "city with files of 0.5 MB (FTP model 3), and 5G's MCS and HARQ; rewards the delivered bits",
        _CITY | _FILES | {"rates": "nr", "reward": "on-time", "slots": 400},
        task="network",
    ),
    "munich-sites": Preset(
        "3 ray-traced sites in Munich, each with compact's line and 6 users; rewards proportional fairness",
        _ROAD | {"deployment": "traced", "channel": "munich-sites", "users": 6},
        task="network",
    ),
}
