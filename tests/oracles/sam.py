"""Bills from NREL's System Advisor Model, and random URDB tariffs to ask it about."""

import copy

import numpy as np
import pandas as pd
import pytest

TIMES = pd.date_range("2001-01-01", periods=8760, freq="h")
OPTIONS = {
    "net-metering": 0,
    "net-metering-money": 1,
    "net-billing": 2,
    "net-billing-rollover": 3,
    "buy-all-sell-all": 4,
}


def sam_bills(record, load, generated, year=1, **inputs):
    """Each month's bill, by PySAM's own reading of a version 8 `record` and these other inputs."""
    model = pytest.importorskip("PySAM.Utilityrate5").new()
    convert = pytest.importorskip("PySAM.UtilityRateTools").URDBv8_to_ElectricityRates
    rates = {"rate_escalation": [0], "ur_nm_credit_month": 11, "ur_yearzero_usage_peaks": [0] * 12}
    model.ElectricityRates.assign(rates | convert(copy.deepcopy(record)) | inputs)
    lifetime = {"analysis_period": year, "inflation_rate": 0, "system_use_lifetime_output": 0}
    model.Lifetime.assign(lifetime)
    model.SystemOutput.assign({"gen": list(generated), "degradation": [0]})
    model.Load.assign({"load": list(load), "load_escalation": [0]})
    model.execute()
    return np.array(model.Outputs.utility_bill_w_sys_ym[year])


def site(rng, pv_share):
    """A seasonal daytime load of about 60 kW, and PV that makes `pv_share` of its energy."""
    hour, summer = TIMES.hour.to_numpy(), np.sin(np.pi * np.arange(8760) / 8760)
    load = (30 + 50 * (abs(hour - 13) < 6) * (TIMES.day_of_week < 5)) * (0.7 + 0.6 * summer)
    load = np.asarray(load) * rng.uniform(0.7, 1.3, 8760)
    sun = np.maximum(np.cos((hour - 12) / 4.3), 0) * (0.2 + summer**2) * rng.uniform(0.3, 1, 8760)
    return load, sun * pv_share * load.sum() / sun.sum()


def _schedules(rng, kind):
    """Two seasons of three periods. Each period holds an hour by which SAM rolls kWh over."""
    summer = np.isin(range(12), range(rng.integers(3, 6), rng.integers(7, 11)))[:, None]
    edges = [rng.integers(6, 11), rng.integers(13, 17), rng.integers(19, 24)]
    day = np.searchsorted(edges, range(24), "right") % 3
    return {
        f"{kind}weekdayschedule": (day + 3 * summer).tolist(),
        f"{kind}weekendschedule": (np.minimum(day, rng.integers(3)) + 3 * summer).tolist(),
    }


def _structure(rng, periods, limits, prices, **more):
    def tier(limit):
        keys = {key: rng.uniform(*span) for key, span in prices.items()} | more
        return keys if limit is None else keys | {"max": float(limit)}

    return [[tier(limit) for limit in (*np.sort(limits), None)] for _ in range(periods)]


def random_record(rng, unit="kWh"):
    """Time-of-use energy and demand rates, flat demand rates, tiers of each, and a minimum."""
    most = {"kWh": 45_000, "kWh daily": 1_500, "kWh/kW": 400, "kWh/kW daily": 13}[unit]
    prices = {"rate": (0.05, 0.3), "adj": (-0.01, 0.02), "sell": (0, 0.2)}
    energy = _structure(rng, 6, most * rng.uniform(0.1, 1, rng.integers(1, 3)), prices, unit=unit)
    flat, timed = (
        _structure(
            rng, count, rng.uniform(40, 130, rng.integers(3)), {"rate": (0, 9), "adj": (0, 1)}
        )
        for count in (2, 6)
    )
    return {
        "energyratestructure": energy,
        "demandratestructure": timed,
        "flatdemandstructure": flat,
        "flatdemandmonths": rng.integers(2, size=12).tolist(),
        "fixedchargefirstmeter": rng.uniform(0, 300),
        "fixedchargeunits": str(rng.choice(["$/month", "$/year"])),
        **_schedules(rng, "energy"),
        **_schedules(rng, "demand"),
    } | [
        {"mincharge": rng.uniform(1_000, 5_000), "minchargeunits": "$/month"},
        {"mincharge": rng.uniform(20_000, 60_000), "minchargeunits": "$/year"},
    ][rng.integers(2)]
