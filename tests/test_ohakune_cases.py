"""The two Ohakune cases have the inputs that their papers state or imply."""

import numpy as np
from systems import problems, study

import mgjax


def test_in_a_cascade_each_turbine_has_the_whole_river():
    flow = np.linspace(0, 4, 8760)
    hydro = {"size": 500, "unit_size": 100, "head": 10, "efficiency": 0.78, "derating": 0.9}
    site = study({"hydro": hydro | {"cascade": True}}, series={"flow": flow})
    each = np.minimum(0.9 * 0.78 * 9.81 * 10 * flow, 100)
    np.testing.assert_allclose(mgjax.simulate(site).hourly.output_hydro, 5 * each, 1e-6)
    found = problems(site.with_overrides, {"components.hydro.unit_size": None})
    assert "unit_size" in found["components.hydro.cascade"]
