"""Channel state information (CSI): what the base station learns from sounding reference signals (SRS)."""
