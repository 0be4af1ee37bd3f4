"""What becomes of a file that seems to be misread, and yet may be right."""

import warnings


def doubt(words: str, trusted: bool) -> None:
    """Refuse the file, in ``words`` that name it and the remedy. With the field ``trust_files``, only warn."""
    if not trusted:
        raise ValueError(f"{words}. If it is right as it is, set trust_files=True")
    warnings.warn(words, stacklevel=3)
