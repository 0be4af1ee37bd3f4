"""The task of ``sdenv/Precoding-v0``."""
