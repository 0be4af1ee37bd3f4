"""The memory that a scenario will need, worked out before any is taken."""

from sdenv import limits
from sdenv.config.scenario import Scenario
from sdenv.phy.multipath import BLOCK

_DROP_NUMBERS = 40  # held at once for each link, while users are dropped


def lane_bytes(scenario: Scenario, paths: int) -> int:
    """Roughly the memory that one lane needs, with so many ``paths`` on each link."""
    s = scenario
    if s.patterns or s.downtilt_deg:
        paths *= 4  # complex, and maybe in two polarisations
    elif s.positions or s.layout != "line" or s.element == "3gpp" or s.matching != "ideal":
        paths *= 2  # complex
    per_user = s.elements * (paths + 2 * s.csi_delay + 8) + 6 * paths + 2 * s.users
    per_user += 2 * (s.tones - 1) * (s.elements + paths) + 2 * s.report_delay * s.elements
    if s.csi != "exact" or s.sounding:
        per_user += 12 * s.elements * (paths if s.covariance == "known" else s.elements)
    per_subcarrier = s.all_users * per_user + (0 if s.ideal_hardware else 8 * s.elements**2)
    per_site = s.all_users * 2 * BLOCK * paths + s.users * 28 * s.feedback_delay * s.has_harq
    per_site += s.is_deployed * (s.all_users * _DROP_NUMBERS + s.users * s.backhaul_delay * (s.subcarriers + 8))
    return 8 * s.all_sites * (s.subcarriers * per_subcarrier + per_site)


def check_memory(scenario: Scenario, lanes: int, paths: int) -> None:
    s = scenario
    needed = lanes * lane_bytes(s, paths) + 64 * s.subcarriers * s.elements**2
    if needed > limits.MEMORY_BYTES:
        kept = "tones", "csi_delay", "report_delay", "backhaul_delay"
        more = "".join(f" with {name}={getattr(s, name)}" for name in kept if getattr(s, name) > 1)
        users = f"{s.users} users" if s.all_sites == 1 else f"{s.all_sites} sites × {s.all_users} users in all"
        raise ValueError(
            f"{lanes} lanes × {s.subcarriers} subcarriers × {users} × {paths} paths × {s.elements} "
            f"elements{more} needs {needed / 2**30:.0f} GiB, over the limit of {limits.MEMORY_BYTES >> 30} GiB"
        )
