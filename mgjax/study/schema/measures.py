"""`[measures.NAME]`: a user's own figure, for a constraint to limit or the objective to price."""

from abc import abstractmethod
from typing import ClassVar

from mgjax.arrays import Scalar
from mgjax.components.interface import Year
from mgjax.registry import Registered
from mgjax.schema import Key, Signed

MEASURES: dict[str, type["Measure"]] = {}  # by the name that a study gives


class Measure(Registered):
    """A figure of one design and its year. Its fields are its keys in `[measures.NAME]`.

    `[constraints]` limits it with NAME_max or NAME_min. It adds to the net present cost if it has
    a price for each `unit`: `capital`, paid once at the start, or `om`, paid each year.
    """

    registry = MEASURES
    reserved_names = (
        *("lpsp", "elf", "ev_elf", "flexible_lpsp", "hydrogen_lpsp"),
        *("ssr", "renewable", "dump", "co2", "autonomy", "outage_survival", "reserve_shortfall"),
    )

    label: ClassVar[str] = ""  # in a report; by default, its name
    unit: ClassVar[str] = ""  # "%" shows a share as a percentage

    capital: Signed = Key(0.0, "capital cost", "$", omit=0)
    om: Signed = Key(0.0, "O&M cost", "$ a year", omit=0)

    @abstractmethod
    def value(self, year: Year) -> Scalar:
        """The figure for one design. It is compiled, and float keys are arrays.

        Args:
            year: The design's sizes, and its year's series, totals and hourly flows.

        Returns:
            A scalar, in the measure's `unit`.
        """
