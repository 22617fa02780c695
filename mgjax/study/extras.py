"""Tables inside a component: a battery's wear model, and a grid's outages."""

from collections.abc import Iterator
from datetime import datetime

from pydantic import Field

from mgjax.errors import Problem
from mgjax.study.table import Amount, Positive, Signed, Table, Whole


class Wear(Table):
    """The defaults are the Totarabank paper's, for a lithium-ion pack of 1 kWh."""

    temperature: float | None = Field(None, ge=-100, le=100, description="It is in °C.")
    capacity_curve: list[Signed] = Field([0.923, 3.45e-3, -3.75e-5], min_length=1, max_length=6)
    temperature_min: Signed = 0.0
    temperature_max: Signed = 60.0
    voltage: Positive = 3.7
    resistance: Amount = 3.6e-4
    mass: Positive = 9.08
    specific_heat: Positive = 800.0
    conductance: Positive = 10.0
    calendar_rate: Amount = 2.28e-6
    calendar_activation: Amount = 0.0
    cycle_coefficient: float = Field(1.44e-4, ge=0, le=1)
    cycle_exponent: float = Field(1.79, ge=1, le=3)
    end_of_life_fade: float = Field(0.2, ge=0.01, le=1)

    def conflicts(self) -> Iterator[Problem]:
        usual = sum(term * 25.0**power for power, term in enumerate(self.capacity_curve))
        if not 0.2 <= usual <= 1.2:
            yield Problem(
                "capacity_curve",
                f"gives {usual:g} at 25 °C",
                "Give shares of the size, so about 1.",
            )
        if self.temperature_min >= self.temperature_max:
            yield Problem("temperature_min", "is not below temperature_max", "Swap or change them.")


class Outage(Table):
    start: str = Field(description='For 6 p.m. on 14 July, write "07-14 18:00".')
    hours: Whole = Field(ge=1, le=8760)

    def first_hour(self) -> int:
        """The hour of the year at which it starts."""
        start = datetime.strptime(f"2001-{self.start}", "%Y-%m-%d %H:00")
        return int((start - datetime(2001, 1, 1)).total_seconds() // 3600)

    def conflicts(self) -> Iterator[Problem]:
        try:
            self.first_hour()
        except ValueError:
            mend = (
                'Write the month, day and whole hour, as in "07-14 18:00". There is no 29 February.'
            )
            yield Problem("start", f'"{self.start}" is not an hour of the year', mend)
