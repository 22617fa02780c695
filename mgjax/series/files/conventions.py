"""How a series' files write dates and numbers, so that one file can settle another's doubt."""

from collections import defaultdict


class Conventions:
    """The values that the files have proved for `date_order` and `decimal`."""

    def __init__(self) -> None:
        self._proven: dict[str, set[str]] = defaultdict(set)
        self.doubts = 0  # how often a file has had to ask

    def prove(self, key: str, value: str) -> None:
        self._proven[key].add(value)

    def settle(self, key: str) -> str | None:
        """The value of `key` on which all the evidence so far agrees, if there is one."""
        self.doubts += 1
        return next(iter(self._proven[key])) if len(self._proven[key]) == 1 else None
