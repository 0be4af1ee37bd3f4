"""Sheets as LaTeX and as Markdown, in which every cell stays text."""

import re
from collections.abc import Sequence

from sdenv.evaluation.sheets import Sheet
from sdenv.files.outputs import WRITTEN

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma sigma tau upsilon phi "
    "chi psi omega"
)
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {chr(ord("α") + place): f"$\\{name}$" for place, name in enumerate(_GREEK.split()) if name != "-"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "*": "{*}",
        "±": r"$\pm$",
        "Δ": r"$\Delta$",
        "Ω": r"$\Omega$",
    }
)
_MARKDOWN = re.compile(r"[\\`*\[\]<>|$&#~]|(?<![^\W_])_|_(?![^\W_])")  # an underscore within a word means nothing


def to_latex(sheets: Sequence[Sheet]) -> str:
    """A tabular for each, which needs no package."""
    return f"% {WRITTEN}\n" + "\\par\\medskip\n".join(map(_tabular, sheets))


def to_markdown(sheets: Sequence[Sheet]) -> str:
    return "\n".join([f"<!-- {WRITTEN} -->\n", *map(_pipe_table, sheets)])


def _tabular(sheet: Sheet) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    lines = [rf"\begin{{tabular}}{{{'l' * sheet.names}{'r' * (len(sheet.header) - sheet.names)}}}"]
    if sheet.title:
        lines.append(line([rf"\multicolumn{{{len(sheet.header)}}}{{l}}{{{_latex(sheet.title)}}}"]))
    lines += [r"\hline", line(list(map(_latex, sheet.header))), r"\hline"]
    for row in sheet.rows:
        numbers = [re.sub(r"^-(?=\d)", "$-$", _latex(cell)) for cell in row[sheet.names :]]
        lines.append(line([*map(_latex, row[: sheet.names]), *numbers]))
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _latex(text: str) -> str:
    return " ".join(text.split()).translate(_LATEX)


def _pipe_table(sheet: Sheet) -> str:
    header, *rows = ([_markdown(cell) for cell in row] for row in (sheet.header, *sheet.rows))
    rule = ["---"] * sheet.names + ["---:"] * (len(header) - sheet.names)
    title = f"**{_markdown(sheet.title)}**\n\n" if sheet.title else ""
    return title + "".join(f"| {' | '.join(cells)} |\n" for cells in (header, rule, *rows))


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(lambda found: f"\\{found[0]}", " ".join(text.split()))
