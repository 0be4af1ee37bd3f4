"""Gymnasium environments for superdirective multi-user MIMO (Han and Yin, arXiv:2307.06958).

Importing the package registers ``sdenv/Precoding-v0``, ``Beamforming-v0``, ``Scheduling-v0``, ``Link-v0`` and
``Calibration-v0``, and flat forms for stock learners, such as ``sdenv/PrecodingFlat-v0``.
The public names are those in ``__all__`` here and in `sdenv.baselines`, `sdenv.agents` and `sdenv.differentiable`.
"""

from pathlib import Path

import gymnasium

from sdenv.antenna.array import Array
from sdenv.config.scenario import Scenario
from sdenv.envs.sequential import PickUsers
from sdenv.evaluation.results import Evaluation
from sdenv.evaluation.run import evaluate
from sdenv.kernels.runtime.threads import set_threads

__version__ = "0.2.0"
__all__ = ["Array", "Evaluation", "PickUsers", "Scenario", "evaluate", "set_threads"]

# In a checkout without symlinks, agents/, baselines/ and scripts/ are only found beside this folder
if (Path(__file__).parent / "baselines").is_file():
    __path__.append(str(Path(__file__).parent.parent))

_WITH_FLAT_FORMS = "Precoding", "Scheduling", "Link", "Calibration"
for _name in ("Beamforming", *_WITH_FLAT_FORMS, *(f"{task}Flat" for task in _WITH_FLAT_FORMS)):
    gymnasium.register(
        f"sdenv/{_name}-v0",
        entry_point=f"sdenv.envs.single:{_name}Env",
        vector_entry_point=f"sdenv.envs.vector:{_name}VectorEnv",
    )
