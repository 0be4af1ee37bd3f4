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
    """``text``, with each character that the ``stream``'s encoding lacks spelled out in ASCII."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, ASCII_FALLBACK).decode(encoding)


def _ascii_fallback(error: Any) -> tuple[str, int]:
    lacking = error.object[error.start : error.end]
    return "".join(map(_spelled, lacking)), error.end


def _spelled(letter: str) -> str:
    escape = ascii(letter)[1:-1]  # without the quotes
    return _SPELLINGS.get(letter, escape)


codecs.register_error(ASCII_FALLBACK, _ascii_fallback)
