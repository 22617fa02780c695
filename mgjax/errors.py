"""What a user is told: problems, which refuse the input, and notes, which go with a result."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher
from itertools import islice
from numbers import Integral
from typing import Literal, NamedTuple, TypeVar

T = TypeVar("T")

# These are here so that the command line can refuse a count before it loads a study or JAX.
MOST_SEEDS = 100_000
MOST_POINTS = 100_000  # of a sweep, or of a front whose limits are given
MOST_FRONT_POINTS = 1000

# What a note is about. Saved results hold these, so none may be renamed. See docs/results.md.
Code = Literal[
    "synthetic",
    "repair",
    "year_chosen",
    "series",
    "settings",
    "component",
    "dispatch",
    "constraint",
    "size",
    "finance",
    "baseline",
    "project_years",
    "scenarios",
    "full_years",
    "foresight",
    "old_default",
    "search",
    "other",
]

# All but the tab and the new line, and those marks that reverse the text after them.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def escape_controls(text: str) -> str:
    """Spell out each control character, which a terminal would obey, as Python writes it."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


class Problem(NamedTuple):
    """One fault in the input.

    Attributes:
        place: The dotted key, file or argument at fault.
        message: What is wrong.
        mend: What to do about it.
    """

    place: str
    message: str
    mend: str

    def __str__(self) -> str:
        return escape_controls(f"{self.place}: {self.message}. {self.mend}")


class InputError(ValueError):
    """A study, file or argument that cannot be used. `problems` lists every fault found."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def bad_input(place: str, message: str, mend: str) -> InputError:
    """Return an `InputError` with one problem."""
    return InputError(Problem(place, message, mend))


class Note(str):
    """A note's text, with a `code` to sort it by. A str made from it by editing has no code."""

    code: Code

    def __new__(cls, code: Code, text: str) -> "Note":
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Note, (self.code, str(self))


def code_of(note: str, default: Code = "other") -> Code:
    """Return a note's own code, or `default` if it is plain text."""
    return note.code if isinstance(note, Note) else default


def with_code(code: Code, notes: Iterable[str]) -> list[Note]:
    """Give `code` to each of `notes` that has none of its own."""
    return [Note(code_of(note, code), note) for note in notes]


def _is_slip(typed: str, meant: str) -> bool:
    """Whether one word is the other, with a letter wrong or two swapped; in a long word, twice."""
    changes = SequenceMatcher(None, typed, meant, autojunk=False).get_opcodes()
    slips = sum(max(b - a, d - c) for kind, a, b, c, d in changes if kind != "equal")
    swapped = (typed[:i] + typed[i + 1] + typed[i] + typed[i + 2 :] for i in range(len(typed) - 1))
    longest = max(len(typed), len(meant))
    return slips <= (longest > 2) + (longest > 8) or meant in swapped


def _closeness(typed: str, name: str) -> int:
    """Score a likeness: 3 for the same words, 2 for a typing slip, 1 for a part, and else 0.

    Whole words are compared, because "import_limit" is no slip for "export_limit".
    """
    given, own = (re.findall(r"[^\W_]+", text) for text in (typed, name))
    if "".join(given) == "".join(own) or sorted(given) == sorted(own):
        return 3
    if len(given) == len(own) and all(map(_is_slip, given, own)):
        return 2
    if len(given) != len(own) and SequenceMatcher(None, typed, name).ratio() >= 0.9:
        return 2
    begun = (
        word in own or (len(word) > 2 and any(one.startswith(word) for one in own))
        for word in given
    )
    return int(bool(given) and all(begun))


def suggest(word: object, known: Iterable[str]) -> str:
    """Word the mend for an unknown name: the known name that was meant, or else all of them."""
    names, typed = {name.casefold(): name for name in known}, str(word).strip().casefold()[:200]
    closeness = {name: _closeness(typed, name) for name in names}
    best = max(closeness.values(), default=0)
    near = [name for name in names if closeness[name] == best]
    if best > 1 or (best and len(near) == 1):
        nearest = max(near, key=lambda name: SequenceMatcher(None, typed, name).ratio())
        return f'Did you mean "{names[nearest]}"?'
    return f"Use one of: {', '.join(names.values())}." if names else "Remove it."


def checked_count(count: object, place: str, least: int, most: int) -> int:
    """Refuse a `count` that is not a whole number from `least` to `most`."""
    mend = f"Use a whole number from {least:,} to {most:,}."
    if isinstance(count, bool) or not isinstance(count, Integral):
        raise bad_input(place, f"is {count!r}", mend)
    # Python refuses to print an integer of thousands of digits, so none is shown.
    if not least <= int(count) <= most:
        raise bad_input(place, "is too few" if int(count) < least else "is too many", mend)
    return int(count)


def short_list(items: Iterable[T], place: str, most: int) -> list[T]:
    """List `items`, but refuse more than `most` before a vast or endless one fills the memory."""
    if not isinstance(items, Iterable):
        raise bad_input(place, "is not a list", "Put its values in square brackets.")
    listed = list(islice(items, most + 1))
    if len(listed) > most:
        raise bad_input(place, f"has more than {most:,} values", "Use fewer.")
    return listed
