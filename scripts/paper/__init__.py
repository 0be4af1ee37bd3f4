"""Every result of Han and Yin, arXiv:2307.06958."""

from pathlib import Path

from sdenv.files.outputs import check_replaceable
from sdenv.files.storage import write_atomic
from sdenv.files.tables import format_csv
from sdenv.plots import charts
from sdenv.progress import Progress
from sdenv.scripts.paper import arrays, links

# Each function's name is also the name of its files
_FIGURES = (
    links.estimation_error,
    arrays.gain_against_elements,
    arrays.nulling_patterns,
    links.se_lossless,
    links.se_aperture,
    links.se_lossy,
    arrays.directivity_over_frequency,
    links.se_wideband,
    arrays.bandwidth_law,
)


def reproduce_paper(out: Path, progress: Progress) -> list[dict[str, str]]:
    """Write each figure as PNG and PDF with its CSV, and return the numbers that the paper's claims are about."""
    names = [make.__name__.replace("_", "-") for make in _FIGURES]
    check_replaceable(out / "claims.csv")
    for name in names:
        png, pdf = charts.files_of(out / name)
        # A figure's data bear no mark, but are written only after its picture
        for path in (png, pdf) if png.exists() else (pdf, out / f"{name}.csv"):
            check_replaceable(path)
    claims = []
    for index, (name, make) in enumerate(zip(names, _FIGURES, strict=True)):
        progress(name, index / len(_FIGURES))
        result = make()
        charts.save(result.figure, out / name)
        rows = zip(*result.data.values(), strict=True)
        write_atomic(out / f"{name}.csv", format_csv(dict(zip(result.data, row, strict=True)) for row in rows))
        for quantity, measured in result.claims.items():
            claims.append({"figure": name, "quantity": quantity, "measured": measured})
    write_atomic(out / "claims.csv", format_csv(claims))
    return claims
