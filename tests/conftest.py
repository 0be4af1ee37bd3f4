import gc
import os

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"

# HYPOTHESIS_PROFILE=long searches for new faults; the default repeats the same examples on every run
settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=1500, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

# Small networks gain nothing from threads, and lose much when another test process holds the other core
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_finish():
    """Spare every later collection of garbage the million objects of the imported libraries."""
    gc.freeze()


@pytest.fixture
def own_registry():
    """Forget the tasks that a test registers."""
    import gymnasium as gym  # only now, since NumPy reads the number of threads as it loads

    from sdenv.envs.registration import VIEWS
    from sdenv.tasks.registry import TASKS

    tables = TASKS, VIEWS, gym.registry
    before = [dict(table) for table in tables]
    yield
    for table, entries in zip(tables, before, strict=True):
        table.clear()
        table.update(entries)
