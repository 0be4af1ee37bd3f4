"""Link adaptation with the 5G NR modulation and coding schemes (MCS)."""

import numpy as np

from sdenv.aliases import FloatArray

# 3GPP TS 38.214, Table 5.1.3.1-2: bits per symbol, and code rates in 1024ths
_MCS_TABLE = {
    2: (120, 193, 308, 449, 602),
    4: (378, 434, 490, 553, 616, 658),
    6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
    8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
}
_MCS_EFFICIENCIES = [bits * rate / 1024 for bits, rates in _MCS_TABLE.items() for rate in rates]
EFFICIENCIES = np.array([0.0, *_MCS_EFFICIENCIES])  # bit/s/Hz; the first stands for sending nothing
_SINR_THRESHOLDS = 2**EFFICIENCIES - 1


def ladder(margin_db: float) -> FloatArray:
    """A row for each MCS: the linear SINR from which it is chosen under that margin, and its bit/s/Hz."""
    thresholds = _SINR_THRESHOLDS * 10 ** (margin_db / 10)
    return np.column_stack([thresholds, EFFICIENCIES])[1:]


def adapted_rate(expected_sinr: FloatArray, sinr: FloatArray, margin_db: float) -> FloatArray:
    """Bit/s/Hz of the highest MCS for ``expected_sinr`` less a margin, or 0 where the true ``sinr`` is too low.

    Codes are ideal: an MCS works exactly when Shannon's rate reaches its efficiency.
    """
    backed_off = expected_sinr * 10 ** (-margin_db / 10)
    chosen = np.searchsorted(_SINR_THRESHOLDS, backed_off, side="right") - 1
    decoded = sinr >= _SINR_THRESHOLDS[chosen]
    return np.where(decoded, EFFICIENCIES[chosen], 0.0)
