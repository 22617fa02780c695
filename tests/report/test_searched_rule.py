"""How a searched key of the dispatch strategy is shown."""

from dataclasses import replace

import jax.numpy as jnp
import pytest
from rich.console import Console
from systems import study

import mgjax
from mgjax.extend import BatteryRule
from mgjax.report import terminal
from mgjax.report.sizes import sizes_table


@mgjax.register("tested_capped_rule")
class Capped(BatteryRule):
    top_rate: float = 0.0

    def battery_power(self, hour, surplus, soc):
        return jnp.minimum(surplus, self.top_rate)


@pytest.mark.slow
@pytest.mark.extra_simulations(False)
def test_it_is_listed_with_the_sizes():
    rule = {"strategy": "tested_capped_rule", "top_rate": {"max": 47}}
    site = study({"battery": {"size": 60}, "grid": {"import_price": 0.2}}, dispatch=rule)
    result = mgjax.simulate(site, {"dispatch.top_rate": 47})
    assert sizes_table(result)[1][-1][:3] == ["dispatch top rate", "", "47"]
    with (console := Console(width=200)).capture() as shown:
        console.print(terminal.summary(replace(result, at_bound={"dispatch.top_rate": "max"})))
    lines = [" ".join(line.split()) for line in shown.get().splitlines()]
    assert "dispatch.top_rate 47" in lines
    assert any(line.startswith("dispatch.top_rate is at its max, 47") for line in lines)
