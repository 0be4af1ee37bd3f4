"""The parts of a study's work, and their stored results: a JSON file for each, with its samples beside it."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.evaluation.results import is_result
from sdenv.files.archives import read_arrays
from sdenv.files.storage import write_atomic, write_json
from sdenv.files.text import check_version, read_json
from sdenv.intervals import Pool
from sdenv.scripts.sweep.manifest import RECORD_VERSION, TRAINED, Manifest, Point

Result = dict[str, Any]
Parts = dict[str, Point]  # of one point, by their files' names
_ADVICE = "delete it to run that point again"


def parts_of(manifest: Manifest) -> list[Parts]:
    """For each point, the parts that play its policies. Its own is the first.

    A point that trains leaves its rivals to a part that it shares with all which differ only in their training.
    """
    parts = []
    rivals: dict[str, Parts] = {}
    for index, point in enumerate(manifest.points):
        given = [one for one in point.policies if one != TRAINED]
        if point.train is None or not given:
            parts.append({f"{index:05}": point})
            continue
        own = point.model_copy(update={"policies": [TRAINED], "bound": point.bound and bool(point.tune)})
        theirs = point.model_copy(update={"policies": given, "budget": None})
        alike = theirs.model_dump_json(exclude={"values", "train"}) + str(bool(point.train.get("randomise")))
        parts.append({f"{index:05}": own} | rivals.setdefault(alike, {f"{index:05}-rivals": theirs}))
    return parts


def result_path(out: Path, part: int | str) -> Path:
    """A point's index stands for its own part."""
    return out / "points" / f"{part:0>5}.json"


def write_result(out: Path, part: str, result: Result) -> None:
    """The JSON file comes last, since it marks the part as finished."""
    arrays: dict[str, Any] = {}
    for place, row in enumerate(result["results"]):
        samples = result["samples"][row["policy"]]
        arrays |= {f"{place}-{list(row).index(key)}": values for key, values in samples.items()}
    archive = io.BytesIO()
    np.savez(archive, **arrays)
    write_atomic(result_path(out, part).with_suffix(".npz"), archive.getvalue())
    write_json(result_path(out, part), {key: value for key, value in result.items() if key != "samples"})


def read_results(out: Path, manifest: Manifest, parts: Sequence[Parts]) -> dict[str, Result]:
    """By their names, the parts that the folder holds. Each must be that very part of the ``manifest``."""
    results: dict[str, Result] = {}
    for point, own in zip(manifest.points, parts, strict=True):
        for name, part in own.items():
            path = result_path(out, name)
            if name in results or not path.exists():
                continue
            record = _record(path)
            others = _foreign(record, manifest.of_point(part if record["version"] > 1 else point), path)
            if others:
                raise ValueError(f"{path} is a point of another study, with another {', '.join(others[:3])}; {_ADVICE}")
            results[name] = _with_samples(record, path)
    return results


def lacking(parts: Parts, results: Mapping[str, Result]) -> Parts:
    """Those of a point's ``parts`` that have no result. In version 1, its own has all its policies."""
    own = results.get(next(iter(parts)))
    return {} if own and own["version"] == 1 else {name: part for name, part in parts.items() if name not in results}


def read_result(out: Path, part: int | str) -> Result:
    """Its ``samples`` are arrays (training seeds, episodes), by policy and figure."""
    path = result_path(out, part)
    return _with_samples(_record(path), path)


def _record(path: Path) -> Result:
    try:
        result = read_json(path)
    except ValueError as error:
        raise ValueError(f"{error}; {_ADVICE}") from None
    check_version(path, result.get("version"), RECORD_VERSION)
    rows = result.get("results")
    if not isinstance(rows, list) or not rows or not all(map(is_result, rows)):
        raise ValueError(f"{path}: not a point's result; {_ADVICE}")
    return result


def _with_samples(result: Result, path: Path) -> Result:
    if result["version"] > 1 and not path.with_suffix(".npz").exists():
        raise ValueError(f"{path} lacks its samples, {path.stem}.npz; copy those too, or {_ADVICE}")
    try:
        result = _migrated(result) if result["version"] == 1 else result | _samples(path, result["results"])
        is_sound = _has_sound_extras(result)
    except (AttributeError, LookupError, OSError, TypeError, ValueError):
        is_sound = False
    if not is_sound:
        raise ValueError(f"{path}: its learning curve or samples are damaged; {_ADVICE}")
    return result


def _samples(path: Path, rows: list[dict[str, Any]]) -> Result:
    """An array is named by its row's place and its key's, since a user's names may hold anything."""
    samples: dict[str, dict[str, FloatArray]] = {row["policy"]: {} for row in rows}
    for name, values in read_arrays(path.with_suffix(".npz")).items():
        place, key = map(int, name.split("-"))
        samples[rows[place]["policy"]][list(rows[place])[key]] = values.astype(float)
    return {"samples": samples}


def _migrated(result: Result) -> Result:
    """Version 1 has one bound for all rows, and any samples as lists; an empty one where nothing could be measured."""
    samples = {
        policy: {key: np.array([values], float) for key, values in own.items() if len(values)}
        for policy, own in result.get("samples", {}).items()
    }
    return result | {"results": [row | {"dpc": result["dpc"]} for row in result["results"]], "samples": samples}


def _foreign(result: Result, part: Manifest, path: Path) -> list[str]:
    """What a ``result`` was made with that the ``part`` is not. Version 1 tells only its values and its policies."""
    if result["version"] > 1:
        made_from = Manifest.read(result.get("made_from"), path)
        return made_from.differences(part) + ["version of sdenv"] * (made_from.release != part.release)
    (point,) = part.points
    same = {
        "grid": result.get("values") == point.values,
        "policies": [row["policy"] for row in result["results"]] == point.names,
    }
    return [name for name, is_same in same.items() if not is_same]


def _has_sound_extras(result: Result) -> bool:
    """Whether what only some points have is of the right kinds and shapes."""
    curve = np.array(result.get("curve") or [[0, 0]], float)
    levels = np.array(list(result.get("validation", {}).values()), float)
    pool = Pool(**result["pool"]) if "pool" in result else None
    samples = [np.array(list(own.values())) for own in result["samples"].values() if own]
    is_text = all(isinstance(message, str) for message in result.get("warnings", ()))
    shaped = curve.shape[1:] == (2,) and levels.ndim == 1 and all(table.ndim == 3 for table in samples)
    shaped &= pool is None or all(isinstance(count, int) and count > 0 for count in pool[:2])
    shaped &= all(isinstance(values, dict) for values in result.get("tuned_fields", {}).values())
    return is_text and shaped and all(np.isfinite(values).all() for values in (curve, levels, *samples))
