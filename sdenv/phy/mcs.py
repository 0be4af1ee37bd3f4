"""Link adaptation with the 5G NR modulation and coding schemes."""

import numpy as np

from sdenv.aliases import FloatArray

# 3GPP TS 38.214, Table 5.1.3.1-2: bits per symbol, and code rates in 1024ths
_SCHEMES = {
    2: (120, 193, 308, 449, 602),
    4: (378, 434, 490, 553, 616, 658),
    6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
    8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
}
EFFICIENCIES = np.array([0.0] + [bits * rate / 1024 for bits, rates in _SCHEMES.items() for rate in rates])
_THRESHOLDS = 2**EFFICIENCIES - 1


def ladder(margin_db: float) -> FloatArray:
    """Rows (schemes, 2) of the SINR from which each scheme is chosen under that margin, and its bit/s/Hz."""
    return np.column_stack([_THRESHOLDS * 10 ** (margin_db / 10), EFFICIENCIES])[1:]


def adapted_rate(expected_sinr: FloatArray, sinr: FloatArray, margin_db: float) -> FloatArray:
    """Bit/s/Hz of the best scheme for ``expected_sinr`` less a margin, or 0 where the true ``sinr`` is too low.

    Codes are ideal: a scheme works exactly when Shannon's rate reaches its efficiency.
    """
    chosen = np.searchsorted(_THRESHOLDS, expected_sinr * 10 ** (-margin_db / 10), side="right") - 1
    return np.where(sinr >= _THRESHOLDS[chosen], EFFICIENCIES[chosen], 0.0)
