"""The sizes and bounds of observations."""

from sdenv.phy.gram import LARGEST_LEVEL

LEVEL, SHARE, SIGNED = (0.0, LARGEST_LEVEL), (0.0, 1.0), (-1.0, 1.0)
Features = dict[str, tuple[int, tuple[float, float]]]  # each observation's size and bounds
