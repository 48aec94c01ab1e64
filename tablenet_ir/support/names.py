"""Lists of names, and names that do not clash."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def names_in(given: str | Sequence[str] | None) -> list[str]:
    """An argument that may be no name, one name or several, as a list."""
    return [given] if isinstance(given, str) else [str(name) for name in given or ()]


class Names:
    """Hands out names that differ from each other and from those it was given."""

    def __init__(self, taken: Iterable[str] = (), separator: str = ".") -> None:
        self._taken = set(taken)
        self._separator = separator
        self._counts: dict[str, int] = {}

    def reserve(self, name: str) -> None:
        """Mark a name as taken, so that `fresh` never gives it."""
        self._taken.add(name)

    def fresh(self, stem: str) -> str:
        """`stem` if it is free, or else the first free one of `stem.2`, `stem.3` and so on."""
        name = stem
        while name in self._taken:
            self._counts[stem] = self._counts.get(stem, 1) + 1
            name = f"{stem}{self._separator}{self._counts[stem]}"
        self.reserve(name)
        return name
