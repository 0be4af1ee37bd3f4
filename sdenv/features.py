"""The sizes and bounds of observations."""

from sdenv.phy.gram import LARGEST_LEVEL

LEVEL = 0.0, LARGEST_LEVEL
SHARE = 0.0, 1.0
SIGNED = -1.0, 1.0
Features = dict[str, tuple[int, tuple[float, float]]]  # each observation's size and bounds
