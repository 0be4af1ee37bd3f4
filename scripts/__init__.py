"""The ``sdenv`` command."""
