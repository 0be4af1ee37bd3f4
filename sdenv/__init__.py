"""Gymnasium environments for superdirective multi-user MIMO (Han and Yin, arXiv:2307.06958).

Importing the package registers ``sdenv/Precoding-v0``, ``Beamforming-v0``, ``Scheduling-v0``, ``Link-v0``,
``Calibration-v0`` and ``Network-v0``, and their forms for learners, such as ``sdenv/LinkPerUser-v0`` and
``sdenv/LinkFlat-v1``.
The public names are those in ``__all__`` here and in `sdenv.baselines`, `sdenv.agents` and `sdenv.differentiable`.
"""

from pathlib import Path

from sdenv.antenna.array import Array
from sdenv.benchmarking.results import Benchmark
from sdenv.benchmarking.run import benchmark
from sdenv.checks import check_task
from sdenv.config.scenario import Scenario
from sdenv.envs.networks import drop_users, parallel_env
from sdenv.envs.registration import register_task
from sdenv.envs.sequential import PickUsers
from sdenv.evaluation.results import Evaluation
from sdenv.evaluation.run import evaluate
from sdenv.kernels.runtime.threads import set_threads
from sdenv.tasks.base import Task
from sdenv.tasks.form import FlatForm
from sdenv.tasks.mac import Mac
from sdenv.tasks.radio import Radio

__version__ = "0.4.0"
__all__ = [
    "Array",
    "Benchmark",
    "Evaluation",
    "FlatForm",
    "Mac",
    "PickUsers",
    "Radio",
    "Scenario",
    "Task",
    "benchmark",
    "check_task",
    "drop_users",
    "evaluate",
    "parallel_env",
    "register_task",
    "set_threads",
]

# In a checkout without symlinks, agents/, baselines/ and scripts/ are only found beside this folder
if (Path(__file__).parent / "baselines").is_file():
    __path__.append(str(Path(__file__).parent.parent))

register_task("sdenv.tasks.precoding.task:Precoding")  # the first is the default
register_task("sdenv.tasks.beamforming.task:Beamforming")
register_task("sdenv.tasks.scheduling.task:Scheduling")
register_task("sdenv.tasks.link.task:Link")
register_task("sdenv.tasks.calibration.task:Calibration")
register_task("sdenv.tasks.network.task:Network")
