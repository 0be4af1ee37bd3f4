"""Text for streams that lack some of its characters, as Windows' pipes do."""

import codecs
from typing import Any

ASCII_FALLBACK = "sdenv.ascii"  # the name of an encoding's error handler
_SPELLINGS = {
    "─": "-",
    "±": "+-",
    "×": "x",
    "°": "deg",
    "µ": "u",
    "λ": " wavelength",
    "α": "alpha",
    "Ω": "ohm",
    "…": "...",
}


def printable(text: str, stream: Any) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, ASCII_FALLBACK).decode(encoding)


def _ascii_fallback(error: Any) -> tuple[str, int]:
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(letter) or ascii(letter)[1:-1] for letter in lacking), error.end


codecs.register_error(ASCII_FALLBACK, _ascii_fallback)
