"""Bad input, described so that its author can mend it."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple


class Problem(NamedTuple):
    """One fault: where it is, what is wrong, and what to do about it."""

    place: str
    message: str
    mend: str

    def __str__(self) -> str:
        return f"{self.place}: {self.message}. {self.mend}"


class InputError(ValueError):
    """A study, file or argument that cannot be used. `problems` lists every fault found."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def bad_input(place: str, message: str, mend: str) -> InputError:
    """An error with one problem."""
    return InputError(Problem(place, message, mend))


def suggest(word: object, known: Iterable[str]) -> str:
    """A mend for an unknown name: the nearest known one, or else all of them."""
    names = {name.casefold(): name for name in known}
    if near := get_close_matches(str(word).strip().casefold(), names, n=1):
        return f'Did you mean "{names[near[0]]}"?'
    return f"Use one of: {', '.join(names.values())}." if names else "Remove it."
