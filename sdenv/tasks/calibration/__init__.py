"""The task of ``sdenv/Calibration-v0``."""
