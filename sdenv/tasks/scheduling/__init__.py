"""The task of ``sdenv/Scheduling-v0``."""
