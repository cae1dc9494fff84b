"""Names of places, compared as people mean them."""

import re
import unicodedata
from collections.abc import Callable

from .text import plain_letters

_NO_ACCENT = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "\u0131": "i", "æ": "ae", "œ": "oe", "&": " and "})


def tidy(value: object) -> str:
    """Text that came through JSON's escapes or a binary file, as `read_text` would have given it."""
    return plain_letters(str(value).encode(errors="replace").decode()).strip()


def folded(name: str) -> str:
    """Without letter case, accents and punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold()).translate(_NO_ACCENT)
    plain = re.sub("[\u0300-\u036f]", "", letters)
    return " ".join("".join(" " if unicodedata.category(c)[0] in "PZ" else c for c in plain).split())


def split_names(names: str | list[str], is_known: Callable[[str], bool]) -> list[str]:
    """Text with commas is a list, unless it is one name as it stands, such as "Korea, Republic of"."""
    if not isinstance(names, str):
        return names
    parts = [part.strip() for part in names.split(",") if part.strip()]
    return [names] if is_known(names) or not parts else parts
