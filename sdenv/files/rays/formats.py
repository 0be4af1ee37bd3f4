"""Users' paths from ray tracers: which reader a file or folder needs, and the path table."""

from pathlib import Path

import numpy as np

from sdenv import limits
from sdenv.files import columns, foreign
from sdenv.files.rays.deepmimo import read_deepmimo
from sdenv.files.rays.sionna import read_sionna
from sdenv.files.rays.traces import Rays, Trace, Wanted, by_link, chosen_transmitters
from sdenv.files.tables import Table, read_table
from sdenv.files.text import natural_order

_DELAYS = {"delay_s": 1.0, "delay_ns": 1e-9, "delay_us": 1e-6}
_TRANSMITTER = ("transmitter", "tx", "tx_id", "tx_index", "tx_idx", "bs", "bs_id", "cell", "cell_id", "site")
_PHI = ("gain_phi_re", "gain_phi_im")


def read_trace(path: Path, transmitter: Wanted = None) -> Trace:
    """The ``transmitter``'s paths, from a DeepMIMO folder, a Sionna RT archive or a table with a row for each path."""
    if path.is_dir():
        return read_deepmimo(path, transmitter)
    if path.suffix.lower() == ".npz":
        return read_sionna(path, transmitter)
    with foreign.named_on_failure(path):
        return _read_table(path, transmitter)


def _read_table(path: Path, transmitter: Wanted) -> Trace:
    required = "user", columns.AZIMUTH, *columns.amplitude_columns("gain_re", "gain_im"), "|".join(_DELAYS)
    optional = columns.ZENITH, "doppler_hz", *_PHI, "|".join(_TRANSMITTER), "sector", "|".join(columns.FREQUENCIES)
    table = read_table(path, required, optional)
    if len(table.cells.keys() & _PHI) == 1:
        raise ValueError(f"{path}: needs both {' and '.join(_PHI)}, or neither")
    zenith, azimuth = columns.directions(table, lowest_zenith=0)
    fields = {
        "azimuth_deg": azimuth,
        "zenith_deg": zenith,
        "gain": columns.amplitudes(table, "gain_re", "gain_im", limits.GAIN),
        "gain_phi": table.numbers(_PHI[0]) + 1j * table.numbers(_PHI[1]),
        "delay_s": table.scaled(_DELAYS, low=0, high=1),
        "doppler_hz": table.numbers("doppler_hz", low=-1e9, high=1e9),
    }
    row_names = _transmitter_names(table)
    names = sorted(set(row_names), key=natural_order)
    names = [names[index] for index in chosen_transmitters(path, names, transmitter)]
    places = {name: place for place, name in enumerate(names)}
    place = np.array([places.get(name, -1) for name in row_names])
    rows = place >= 0
    frequency = table.scaled(columns.FREQUENCIES, low=0)
    carriers = np.unique(frequency[rows])
    if len(carriers) > 1:
        raise ValueError(f"{path}: holds paths for {len(carriers)} frequencies; keep the rows of one")
    chosen = {name: values[rows] for name, values in fields.items()}
    user = table.labels("user")[rows]
    carrier_hz = float(carriers[0]) or None  # 0 where the table has no such column
    return by_link(path, Rays(place[rows], user, chosen), names, carrier_hz)


def _transmitter_names(table: Table) -> list[str]:
    """Each row's transmitter, such as "2/1" for a site's sector. It is "0" in a table that names none."""
    parts = [table.cells[column] for column in (*_TRANSMITTER, "sector") if column in table.cells]
    if not parts:
        return ["0"] * len(table.lines)
    return ["/".join(map(_canonical_name, cells)) for cells in zip(*parts, strict=True)]


def _canonical_name(cell: str) -> str:
    """A transmitter's name in one spelling, so that 1 and 1.000e+00 are the same."""
    try:
        return f"{float(cell):.15g}"
    except ValueError:
        return cell.casefold()
