"""The hydrogen paper's buses: its grid is on the DC bus, so only the load uses the inverter."""

from typing import Any

import mgjax
from mgjax import dispatch
from mgjax.study.schema.strategies import Filter


@mgjax.register("filter-with-load-inverter")
class FilterWithLoadInverter(Filter):
    """As `filter`, but the inverter follows the peak of the load that is not shed (equation 11)."""

    def operate(self, plant: dispatch.Plant, inputs: dispatch.Inputs, limits: Any) -> Any:
        totals, flows = super().operate(plant, inputs, limits)
        load = inputs.load if flows.response is None else inputs.load - flows.response.reduced
        return totals._replace(inverter_peak=load.max()), flows


def keys_for(study: mgjax.Study) -> dict[str, Any]:
    """The changes that give `study` equation 42's single bus.

    An inverter with no loss and no limit makes the two buses one. Its loss moves into the load.
    """
    efficiency = study.components["inverter"].model_dump()["efficiency"]
    return {
        "dispatch.strategy": "filter-with-load-inverter",
        "components.inverter.efficiency": 1,
        "series.load.scale": 1 / efficiency,
    }
