"""The task of ``sdenv/Link-v0``."""
