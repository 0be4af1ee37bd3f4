"""The task of ``sdenv/Beamforming-v0``."""
