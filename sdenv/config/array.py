"""The scenario's fields that describe the antenna."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from sdenv import limits
from sdenv.config.fields import OR_NONE, About, Need, Usage, name_or_source, none_by_name
from sdenv.files import arrays, touchstone
from sdenv.files.positions import read_positions
from sdenv.validation import Settings

COUPLINGS = ("none", "induced-emf", "dipoles-20")
SECTOR_LOSS = 0.523  # TR 38.901's element has a directivity of 9.83 dBi, and a gain of 8 dBi
COUNTING = ("positions", "patterns", "touchstone")  # fields that say how many elements there are
Matrix: TypeAlias = tuple[tuple[complex, ...], ...]


def _has_paths(settings: Any) -> bool:
    """Channel matrices already hold the array. A bare array has no channel."""
    return bool(getattr(settings, "has_paths", True))


def _names_patterns(source: Any) -> bool:
    return isinstance(source, str) and source not in COUPLINGS and not touchstone.SUFFIX.search(source[-8:])


def _fitted(settings: Any, task: Usage) -> bool:
    return _names_patterns(settings.coupling) or _names_patterns(getattr(settings, "assumed_coupling", None))


def _has_own_data(settings: Any, task: Usage) -> bool:
    couplings = settings.coupling, getattr(settings, "assumed_coupling", None)
    own_coupling = any(source not in (*COUPLINGS, None) for source in couplings)
    recorded = getattr(settings, "channel_kind", None) == "matrices"
    return own_coupling or recorded or bool(settings.patterns or settings.touchstone)


_OWN_DATA = Need("patterns, S-parameters, a coupling of your own or channel matrices", _has_own_data)
_MODELLED = Need("an array that is given by its geometry", lambda s, _: s.patterns is None and _has_paths(s))
_LAID_OUT = Need(
    "a layout, not positions, patterns or matrices", lambda s, t: s.positions is None and _MODELLED.met(s, t)
)
_LOSSY = Need("paths, or a touchstone file", lambda s, _: _has_paths(s) or s.touchstone is not None)
_FITTED = Need("patterns as the coupling", _fitted)
_PATTERNS = Need("a file of patterns", lambda s, task: s.patterns is not None or _fitted(s, task))
_MEASURED = Need("an array that is given by its patterns", lambda s, _: s.patterns is not None)
_AIMED = Need("a channel that has paths", lambda s, _: _has_paths(s))
_GRID = Need("layout grid", lambda s, task: s.layout == "grid" and _LAID_OUT.met(s, task))


def checked_coupling(value: Any, info: ValidationInfo) -> Any:
    if value is None or isinstance(value, str):
        return name_or_source(str(info.field_name), value, COUPLINGS)
    try:
        return tuple(tuple(complex(entry) for entry in row) for row in value)
    except (TypeError, ValueError):
        raise ValueError(f"{info.field_name} must be a name, a file or a square matrix of numbers") from None


def _checked_positions(value: Any) -> Any:
    value = none_by_name(value)
    if value is None or (isinstance(value, str | Path) and value):
        return value
    try:
        rows = np.array(value)
    except ValueError:
        rows = np.empty(0)
    if rows.dtype.kind not in "iuf" or rows.ndim != 2 or rows.shape[1] not in (2, 3) or not np.isfinite(rows).all():
        raise ValueError("positions must be a table's file, or a row of finite x, y, z for each element")
    with_z = np.pad(rows.astype(float), [(0, 0), (0, 3 - rows.shape[1])])
    return tuple(map(tuple, with_z.tolist()))


def _checked_file(value: Any, info: ValidationInfo) -> Any:
    return name_or_source(str(info.field_name), none_by_name(value), [arrays.SHIPPED])


def _counted(values: Mapping[str, Any]) -> dict[str, int]:
    """``elements``, if positions or files say it."""
    positions, patterns, ports = (none_by_name(values.get(name)) for name in COUNTING)
    positions = _checked_positions(positions)
    if isinstance(positions, str | Path):
        return {"elements": len(read_positions(_existing("positions", Path(positions))).values)}
    if positions is not None:
        return {"elements": len(positions)}
    if isinstance(ports, str | Path) and ports:
        return {"elements": touchstone.port_count(_existing("touchstone", arrays.touchstone_path(str(ports))))}
    if isinstance(patterns, str | Path) and patterns:
        return {"elements": arrays.port_count(_existing("patterns", arrays.patterns_path(str(patterns))))}
    return {}


def _existing(field: str, path: Path) -> Path:
    if not path.exists():
        raise ValueError(f"{field}: {path}: no such file")
    return path


class Carrier(Settings):
    carrier_hz: Annotated[float, Field(ge=1e3, le=1e13), About("The carrier frequency, at the band's centre", "Hz")] = (
        1.6e9
    )


class ArraySettings(Settings):
    """The antenna array."""

    elements: Annotated[
        int,
        Field(ge=1, le=limits.ELEMENTS),
        About("The number of elements M, each with its own port. Positions or an array's files set it themselves"),
    ] = 20
    spacing: Annotated[
        float,
        Field(ge=1e-3, le=4),
        About("The distance between neighbouring elements, at the carrier", "wavelengths", _LAID_OUT),
    ] = 0.25
    layout: Annotated[
        Literal["line", "grid", "ring"],
        About("How the elements are arranged (a line along x, the others in the xy-plane)", "", _LAID_OUT),
    ] = "line"
    rows: Annotated[
        Annotated[int, Field(ge=1, le=limits.ELEMENTS)] | None,
        OR_NONE,
        About("The number of a grid's rows, which run along x. With none, the grid is as square as can be", "", _GRID),
    ] = None
    positions: Annotated[
        str | tuple[tuple[float, ...], ...] | None,
        BeforeValidator(_checked_positions),
        About("Each element's x, y and z, as a list or a table's file, in place of a layout", "wavelengths"),
    ] = None
    element: Annotated[
        Literal["isotropic", "dipole", "3gpp"],
        About("The radiation pattern of each element; 3gpp is the sector element of TR 38.901", "", _MODELLED),
    ] = "isotropic"
    loss: Annotated[
        Annotated[float, Field(ge=0, le=1e3)] | Literal["copper"],
        About(
            "An element's ohmic resistance over its radiation resistance at the carrier, or copper for a copper "
            "dipole's. With element 3gpp the default is 0.523, which gives it 8 dBi",
            "",
            _LOSSY,
        ),
    ] = "copper"
    coupling: Annotated[
        str | Matrix,
        BeforeValidator(checked_coupling),
        About(
            "The mutual coupling matrix, which turns port drives into element weights: none, induced-emf, "
            "dipoles-20, a matrix or a file"
        ),
    ] = "none"
    patterns: Annotated[
        str | None,
        BeforeValidator(_checked_file),
        About("A file of embedded element patterns, which replace the modelled array; ring-6 is a shipped one"),
    ] = None
    touchstone: Annotated[
        str | None,
        BeforeValidator(_checked_file),
        About("A Touchstone file of the array's S-parameters; ring-6 is a shipped one"),
    ] = None
    matching: Annotated[
        Literal["ideal", "decoupling", "per-port", "none"],
        About("The matching network between the amplifiers and the ports"),
    ] = "ideal"
    facing: Annotated[
        Literal["+x", "-x", "+y", "-y", "+z", "-z"],
        About("The axis along which the panel points in the file of patterns; it is turned to +x", "", _MEASURED),
    ] = "+x"
    downtilt_deg: Annotated[
        float,
        Field(ge=-90, le=90),
        About("The tilt of the array about its y axis, which takes +x below the horizon", "°", _AIMED),
    ] = 0.0
    array_axis: Annotated[
        Literal["x", "y", "z"],
        About("The axis along which the elements lie in the file of patterns that coupling names", "", _FITTED),
    ] = "x"
    time_convention: Annotated[
        Literal["+jwt", "-jwt"],
        About("The time factor that the file of patterns uses, exp(+jωt) or exp(-jωt)", "", _PATTERNS),
    ] = "+jwt"
    stimulus_w: Annotated[
        Annotated[float, Field(ge=1e-40, le=1e9)] | None,
        OR_NONE,
        About(
            "The incident power behind patterns that are given in volts. With none, the solver's usual one",
            "W",
            _PATTERNS,
        ),
    ] = None
    trust_files: Annotated[
        bool,
        About(
            "Whether files that seem to be misread are used as they are, with a warning, and not refused",
            "",
            _OWN_DATA,
        ),
    ] = False

    def __init__(self, /, **values: Any) -> None:
        super().__init__(**values if "elements" in values else values | _counted(values))

    @field_validator("loss", mode="before")
    @classmethod
    def _copper_in_any_case(cls, value: Any) -> Any:
        if isinstance(value, str) and value.strip().isalpha() and value.strip().lower() != "copper":
            raise ValueError(f"loss must be a ratio or 'copper', not {value!r}")
        return value.strip().lower() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.patterns is not None and self.positions is not None:
            raise ValueError("patterns are the whole array, so they exclude positions")
        if self.coupling != "none" and (self.patterns or self.touchstone):
            given = "patterns" if self.patterns else "touchstone"
            raise ValueError(f"{given} already says how the ports are coupled, so coupling must be 'none'")
        has_near_field = self.touchstone or self.matching != "ideal" or self.coupling not in ("none", "induced-emf")
        if self.element == "3gpp" and self.patterns is None and has_near_field:
            raise ValueError(
                "element '3gpp' is a far-field pattern without S-parameters, so it takes coupling none or "
                "induced-emf, matching ideal and no touchstone; for a real panel, give its patterns"
            )
        return self
