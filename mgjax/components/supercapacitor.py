"""`supercapacitor`: a second store, for the fastest swings."""

from dataclasses import dataclass
from typing import Any

from mgjax.arrays import pytree
from mgjax.components.base import Part
from mgjax.components.interface import Display, Layer, Measured, Use, Year
from mgjax.components.store import Store
from mgjax.dispatch.devices import LinearStore
from mgjax.registry import register

_TERMINAL = "terminal_supercapacitor"


@pytree
@dataclass(frozen=True, kw_only=True)
class SupercapacitorDevice(LinearStore):
    """A second store, for the fastest swings (Hydrogen, section 2.1.7.1).

    Attributes:
        size, charge_efficiency, discharge_efficiency, c_rate, soc_min, soc_initial,
            self_discharge_per_day, cyclic: As for `Battery`, so `size` is in kWh.
    """

    priority = 10


@register("supercapacitor")
class Supercapacitor(Store):
    """A super-capacitor, which has a battery's keys for its levels, losses and rate."""

    slot, only_one = "supercapacitor", True
    traced_keys, device_class = ("life_cycles",), SupercapacitorDevice

    def limits(self, name: str, terminal_soc: bool | None) -> dict[str, float]:
        return {_TERMINAL: 0.0} if terminal_soc else {}

    def use(self, part: Part, year: Year) -> Use:
        return self.cycling(year.totals_of(part)["throughput"], year.sizes[part.name])

    def measures(self, part: Part, year: Year) -> dict[str, Measured]:
        return {_TERMINAL: Measured(year.totals_of(part)["level_gain"], year.per_kwh)}

    def columns(self, part: Part, year: Year) -> dict[str, Any]:
        flows = year.flows_of(part)
        return {
            "supercapacitor_charge": flows["power"].clip(0),
            "supercapacitor_discharge": (-flows["power"]).clip(0),
            "supercapacitor_level": flows["level"],
        }

    @classmethod
    def display(cls, name: str, kind: str) -> Display:
        layers = (
            Layer("supercapacitor_discharge", "super-capacitor out", "source"),
            Layer("supercapacitor_charge", "super-capacitor in", "use"),
        )
        measures = {_TERMINAL: ("Super-capacitor's gain over the year", "kWh")}
        level = "supercapacitor_level"
        return Display("supercapacitor", "#E69F00", 31, layers, level, _TERMINAL, measures=measures)
