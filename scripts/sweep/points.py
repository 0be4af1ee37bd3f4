"""The results of a study's finished points, one file for each."""

from pathlib import Path
from typing import Any

import numpy as np

from sdenv.evaluation.results import is_result
from sdenv.evaluation.run import distinct
from sdenv.files.text import check_version, read_json
from sdenv.intervals import Pool
from sdenv.scripts.sweep.manifest import RECORD_VERSION, Manifest

_ADVICE = "delete it to run that point again"


def result_path(out: Path, index: int) -> Path:
    return out / "points" / f"{index:05}.json"


def read_results(out: Path, manifest: Manifest) -> dict[int, dict[str, Any]]:
    """By their index, the results that the folder holds. Each must be of that very point of the ``manifest``."""
    results = {}
    for index in range(len(manifest.points)):
        result = read_result(out, index)
        if result is None:
            continue
        path = result_path(out, index)
        others = _foreign(result, manifest.of_point(index), path)
        if others:
            raise ValueError(f"{path} is a point of another study, with another {', '.join(others[:3])}; {_ADVICE}")
        results[index] = result
    return results


def read_result(out: Path, index: int) -> dict[str, Any] | None:
    path = result_path(out, index)
    if not path.exists():
        return None
    try:
        result = read_json(path)
    except ValueError as error:
        raise ValueError(f"{error}; {_ADVICE}") from None
    check_version(path, result.get("version"), RECORD_VERSION)
    rows = result.get("results")
    if "dpc" not in result or not isinstance(rows, list) or not rows or not all(map(is_result, rows)):
        raise ValueError(f"{path}: not a point's result; {_ADVICE}")
    if not _has_sound_extras(result):
        raise ValueError(f"{path}: its learning curve or samples are damaged; {_ADVICE}")
    return result


def _foreign(result: dict[str, Any], point: Manifest, path: Path) -> list[str]:
    """What a ``result`` was made with that the ``point`` is not. Version 1 tells only its values and its policies."""
    if result["version"] > 1:
        made_from = Manifest.read(result.get("made_from"), path)
        return made_from.differences(point) + ["version of sdenv"] * (made_from.release != point.release)
    same = {
        "grid": result.get("values") == point.points[0].values,
        "policies": [row["policy"] for row in result["results"]] == distinct(point.policies),
    }
    return [name for name, is_same in same.items() if not is_same]


def _has_sound_extras(result: dict[str, Any]) -> bool:
    """Whether the parts that only some points have are of the right kinds and shapes."""
    try:
        curve = np.array(result.get("curve") or [[0, 0]], float)
        levels = np.array(list(result.get("validation", {}).values()), float)
        pool = Pool(**result["pool"]) if "pool" in result else None
        # Version 1 has an empty list for a figure that could not be measured
        samples = [np.array([*filter(len, policy.values())], float) for policy in result.get("samples", {}).values()]
        is_text = all(isinstance(message, str) for message in result.get("warnings", ()))
    except (AttributeError, TypeError, ValueError):
        return False
    shaped = curve.shape[1:] == (2,) and levels.ndim == 1 and all(table.ndim == 2 for table in samples)
    shaped &= pool is None or all(isinstance(count, int) and count > 0 for count in pool[:2])
    return is_text and shaped and all(np.isfinite(values).all() for values in (curve, levels, *samples))
