"""The error and the warning that users see, and help with wording them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class TableNetError(Exception):
    """Bad input or an impossible request. The message names the cause and the place."""


class TableNetWarning(UserWarning):
    """A result that is valid but probably not what the user wants."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message that offers the nearest known word, or nothing."""
    # Comparing is quadratic in length, so look at short words, and of many at the latest.
    candidates = [other for other in known if len(other) <= 80][-500:]
    near = difflib.get_close_matches(word[:160], candidates, n=2)
    near.sort(key=lambda other: other[:1] != word[:1])  # a first letter is seldom the wrong one
    return f"; did you mean {near[0]}?" if near else ""
