"""The error and the warning that users see, and help with wording them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Any

# Comparing two words takes time quadratic in their length, and both can come from a user's file.
_LONGEST_CANDIDATE = 80  # characters
_MOST_CANDIDATES = 500  # the last ones are kept, being those defined nearest to the mistake


class TableNetError(Exception):
    """Bad input or an impossible request. The message names the cause and the place."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without calling `__init__`, whose arguments differ from one subclass to the next.

        An error that cannot be unpickled makes a `multiprocessing.Pool` wait for ever.
        """
        return _restored, (type(self), self.args), self.__dict__


def _restored(kind: type[TableNetError], arguments: tuple[object, ...]) -> TableNetError:
    return kind.__new__(kind, *arguments)


class TableNetWarning(UserWarning):
    """A result that is valid but probably not what the user wants."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of an error message that offers the known word nearest to a mistyped one.

    `suggest("chunks", ["chunk", "planes"])` gives "; did you mean chunk?". The result is empty if
    no known word is close.
    """
    candidates = [other for other in known if len(other) <= _LONGEST_CANDIDATE][-_MOST_CANDIDATES:]
    near = difflib.get_close_matches(word[: 2 * _LONGEST_CANDIDATE], candidates, n=2)
    # People seldom mistype the first letter, so prefer a word that shares it.
    near.sort(key=lambda other: other[:1] != word[:1])
    return f"; did you mean {near[0]}?" if near else ""
