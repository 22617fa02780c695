"""Converting between the core's records, which go by name, and the released ones.

Under `jit` a conversion costs nothing. A released field comes before the same value in
`components`, as a user's strategy may have changed it. That strategy may even have run another
plant, so its released fields are also kept just as they came, under the name `_AS_GIVEN`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from mgjax.compat import records
from mgjax.compat.records import DeviceFlow, DeviceTotals, Flows, Hybrid, Inputs, Plant, Totals
from mgjax.dispatch import types as core
from mgjax.dispatch.devices import Device, Record
from mgjax.dispatch.flexible_demand import FlexibleDemand
from mgjax.dispatch.plant import Plant as CorePlant
from mgjax.errors import bad_input

# The class that each field of the released plant holds. The first three hold tuples.
_SLOTS: dict[str, type] = {
    "renewables": records.Renewable,
    "generators": records.Generator,
    "devices": records.Device,
    "battery": records.Battery,
    "inverter": records.Inverter,
    "grid": records.Grid,
    "charger": records.Charger,
    "supercapacitor": records.Supercapacitor,
    "electrolyser": records.Electrolyser,
    "tank": records.HydrogenTank,
    "fuel_cell": records.FuelCell,
    "station": records.HydrogenStation,
    "v2g": records.VehicleToGrid,
    "biomass": records.Biomass,
}
_AS_GIVEN = ""  # which is no device's name
_TUPLES = ("renewables", "generators", "devices", "others")
_RULES = ("carbon_price", "market", "generator_export", "convex")

# The released series that are one device's own, by the slot of that device.
_OWNERS = {
    **dict.fromkeys(
        ("battery_air", "battery_capacity", "battery_c_rate", "battery_least"), "battery"
    ),
    **dict.fromkeys(("biomass_open", "feedstock", "midnight"), "biomass"),
    "hydrogen_load": "station",
}
_RENAMED = {"hydrogen_offers": "fuel_offers", "reserved": "min_energy"}
_BATTERY_TOTALS = ("throughput", "first_level", "level_gain", "calendar_fade", "cycle_damage")
# Each field of `Hybrid`: its device's slot, the flow, the sign of that, and the total.
_HYBRID = {
    "supercapacitor": ("supercapacitor", "power", 1, "throughput"),
    "electrolyser": ("electrolyser", "power", 1, "throughput"),
    "fuel_cell": ("fuel_cell", "power", -1, "throughput"),
    "biomass": ("biomass", "power", -1, "throughput"),
    "v2g": ("v2g", "power", -1, "throughput"),
    "dispensed": ("station", "dispensed", 1, "dispensed"),
    "hydrogen_unmet": ("station", "unmet", 1, "unmet"),
    "supercapacitor_level": ("supercapacitor", "level", 1, "level_gain"),
    "tank_level": ("tank", "level", 1, "level_gain"),
}
_MACHINES = ("electrolyser", "fuel_cell", "biomass", "v2g")


def _shared(record: Any, kind: Any) -> dict[str, Any]:
    """The fields of a `record` that the named tuple `kind` has too."""
    return {key: value for key, value in record._asdict().items() if key in kind._fields}


def _put_in_slot(slots: dict[str, Any], slot: str, device: Device) -> None:
    slots[slot] = (*slots.get(slot, ()), device) if slot in _TUPLES else device


# From the core.


def plant_view(plant: CorePlant) -> Plant:
    """The released form of a plant."""
    slots: dict[str, Any] = {}
    for device in plant.devices:
        slot = next((x for x, kind in _SLOTS.items() if isinstance(device, kind)), "others")
        _put_in_slot(slots, slot if slot in _TUPLES or slot not in slots else "others", device)
    rules = {key: getattr(plant, key) for key in _RULES}
    return Plant(**slots, **rules, reserve=plant.operating_reserve)


def inputs_view(plant: Plant, inputs: core.Inputs) -> Inputs:
    """The released form of the series, or of one hour of them."""
    left = {name: dict(own) for name, own in inputs.components.items()}
    fields = _shared(inputs, Inputs) | {x: getattr(inputs, y) for x, y in _RENAMED.items()}
    fields |= left.pop(_AS_GIVEN, {})
    for key, slot in _OWNERS.items():
        if device := getattr(plant, slot):
            fields[key] = left.get(device.name, {}).pop(key, None)
    fields["resources"] = tuple(left[one.name].pop("resource") for one in plant.renewables)
    fields["device_series"] = tuple(left.pop(one.name, {}) for one in plant.devices)
    fields["components"] = {name: own for name, own in left.items() if own} or None
    return Inputs(**fields)


def year_view(
    plant: Plant, inputs: core.Inputs, totals: core.Totals, flows: core.Flows
) -> tuple[Totals, Flows]:
    """The released form of a year's totals and flows."""
    hourly, sums = _shared(flows, Flows), _shared(totals, Totals)
    nothing, zero = 0 * flows.unmet, 0 * totals.unmet
    battery = flows.of(plant.battery) if plant.battery else {}
    hourly |= {"battery": battery.get("power", nothing), "level": battery.get("level", nothing)}
    battery = totals.of(plant.battery) if plant.battery else {}
    sums |= {key: battery.get(key, zero) for key in _BATTERY_TOTALS}
    hourly["renewables"] = tuple(flows.of(one)["output"] for one in plant.renewables)
    for field, key in (("generators", "output"), ("running", "running")):
        hourly[field] = tuple(flows.of(one)[key] for one in plant.generators)
    for field, key in (("generated", "output"), ("running_hours", "running_hours")):
        sums[field] = tuple(totals.of(one)[key] for one in plant.generators)
    for fields, record, kind in ((hourly, flows, DeviceFlow), (sums, totals, DeviceTotals)):
        theirs = map(record.of, plant.devices)
        fields["devices"] = tuple(kind._make(one[key] for key in kind._fields) for one in theirs)
    if plant.hybrid:
        each: list[tuple[Any, Any, Any]] = []
        for field, (slot, flow, sign, total) in _HYBRID.items():
            if (device := getattr(plant, slot)) is None:
                each.append((nothing, zero, zero))
                continue
            series, own = sign * flows.of(device)[flow] + 0, totals.of(device)  # never -0.0
            hours = own["running_hours"] if field in _MACHINES else inputs.total(1.0 * (series > 0))
            each.append((series, own[total], hours))
        hourly["hybrid"], sums["hybrid"], sums["hybrid_hours"] = map(
            Hybrid._make, zip(*each, strict=True)
        )
    for fields, record in ((hourly, flows), (sums, totals)):
        fields["response"] = record.response and records.Response(*record.response)
        fields.update(record.components.get(_AS_GIVEN, {}))
    return Totals(**sums), Flows(**hourly)


# To the core.


def _devices(plant: Plant) -> Iterator[tuple[str, Device]]:
    for slot in (*_SLOTS, "others"):
        held = getattr(plant, slot)
        yield from (
            (slot, one) for one in (held if isinstance(held, tuple | list) else [held]) if one
        )


def with_names(plant: Plant) -> Plant:
    """The `plant` with a name for each device, and an empty tank for machines that lack one."""
    if not plant.tank and (plant.electrolyser or plant.fuel_cell or plant.station or plant.v2g):
        plant = replace(plant, tank=records.HydrogenTank(size=0.0))
    slots, names = dict[str, Any](), {""}
    for slot, device in _devices(plant):
        if device.name in names:
            device = replace(device, name=f"{slot} {len(slots.get(slot, ()))}")
        names.add(device.name)
        _put_in_slot(slots, slot, device)
    return replace(plant, **slots)


def core_plant(plant: Plant) -> CorePlant:
    """The core's form of a plant whose devices have names."""
    rules = {key: getattr(plant, key) for key in _RULES}
    return CorePlant(**rules, operating_reserve=plant.reserve).with_devices(
        x for _, x in _devices(plant)
    )


def core_inputs(plant: Plant, inputs: Inputs) -> core.Inputs:
    """The core's form of the series of a plant whose devices have names."""
    series = inputs.device_series or ({},) * len(plant.devices)
    if len(series) != len(plant.devices):
        raise ValueError(
            f"the plant has {len(plant.devices)} devices, but device_series has {len(series)} "
            "entries; give one dict for each device"
        )
    fields = _shared(inputs, core.Inputs) | {y: getattr(inputs, x) for x, y in _RENAMED.items()}
    fields["components"] = dict(inputs.components or {})
    found = core.Inputs(**fields, time=core.TimeBase(mean_days=inputs.weight is not None))
    for source, resource in zip(plant.renewables, inputs.resources, strict=True):
        found = found.with_series(source, resource=resource)
    for device, own in zip(plant.devices, series, strict=True):
        found = found.with_series(device, **own)
    for key, slot in _OWNERS.items():
        if (values := getattr(inputs, key)) is not None:
            owner = getattr(plant, slot) or Device(size=0, name=_AS_GIVEN)
            found = found.with_series(owner, **{key: values})
    return found


def core_year(plant: Plant, totals: Totals, flows: Flows) -> tuple[core.Totals, core.Flows]:
    """The core's form of the totals and the flows of a plant whose devices have names."""
    sums, hourly = (
        {x: dict(y) for x, y in (one.components or {}).items()} for one in (totals, flows)
    )

    for one in plant.others:
        if isinstance(one, FlexibleDemand) and one.name not in sums.keys() & hourly.keys():
            mend = "Have its operate pass the plant, with its others, to dispatch.greedy or a plan."
            raise bad_input(
                "dispatch.strategy", f"does not run the flexible demand {one.name}", mend
            )

    def put(table: dict[str, Record], device: Device, **values: Any) -> None:
        table.setdefault(device.name, {}).update(values)

    if plant.battery:
        put(sums, plant.battery, **{key: getattr(totals, key) for key in _BATTERY_TOTALS})
        sums[plant.battery.name].setdefault("output", totals.throughput / 2)  # no released field
        put(hourly, plant.battery, power=flows.battery, level=flows.level)
    for source, output in zip(plant.renewables, flows.renewables, strict=False):
        put(hourly, source, output=output)
    for index, one in enumerate(plant.generators):
        put(sums, one, output=totals.generated[index], running_hours=totals.running_hours[index])
        running = (
            flows.running[index] if flows.running else one.size * (flows.generators[index] > 0)
        )
        put(hourly, one, output=flows.generators[index], running=running)
    for device, total, flow in zip(plant.devices, totals.devices, flows.devices, strict=False):
        put(sums, device, **total._asdict())
        put(hourly, device, **flow._asdict())
    for field, (slot, key, sign, summed) in _HYBRID.items():
        if (machine := getattr(plant, slot)) and totals.hybrid and flows.hybrid:
            put(sums, machine, **{summed: getattr(totals.hybrid, field)})
            put(hourly, machine, **{key: sign * getattr(flows.hybrid, field)})
            if field in _MACHINES:
                put(sums, machine, running_hours=getattr(totals.hybrid_hours, field))
    for store in (x for x in (plant.supercapacitor, plant.tank, *plant.devices) if x):
        gain, level = sums[store.name]["level_gain"], hourly[store.name]["level"]
        sums[store.name].setdefault("first_level", level[-1] - gain)

    def converted(record: Any, kind: Any, components: dict[str, Record]) -> Any:
        components[_AS_GIVEN] = {x: y for x, y in record._asdict().items() if x not in kind._fields}
        response = record.response and core.Response(*record.response)
        return kind(**_shared(record, kind) | {"components": components, "response": response})

    return converted(totals, core.Totals, sums), converted(flows, core.Flows, hourly)


def core_run(plant: Plant, inputs: Inputs, totals: Totals, flows: Flows) -> core.Run:
    """The core's form of a whole year."""
    plant = with_names(plant)
    return core.Run(core_plant(plant), core_inputs(plant, inputs), *core_year(plant, totals, flows))


def run_view(run: core.Run) -> tuple[Plant, Inputs, Totals, Flows]:
    """The released form of a whole year."""
    plant = plant_view(run.plant)
    return plant, inputs_view(plant, run.inputs), *year_view(plant, *run[1:])


def sort_series(
    supplied: Mapping[str, Mapping[str, Any]], slots: Mapping[str, str | None]
) -> dict[str, Any]:
    """The fields of the core's `Inputs`, from what each component's `inputs` method `supplied`.

    `slots` are the components'. A series that is not the site's is that component's own.
    """
    fields: dict[str, Any] = {}
    own: dict[str, Record] = {name: {} for name in (*slots, _AS_GIVEN)}
    for name, slot in slots.items():
        for key, series in supplied[name].items():
            key = _RENAMED.get(key, key)
            if key == "resources":
                own[name]["resource"] = series[0]
            elif key == "device_series":
                own[name] |= series[0]
            elif key == "attached":
                own |= series
            elif key in core.Inputs._fields:
                fields[key] = fields.get(key, ()) + series if isinstance(series, tuple) else series
            else:
                owners = (x for x in slots if slots[x] == _OWNERS.get(key, "") != slot)
                unowned = key in _OWNERS and _OWNERS[key] != slot
                own[next(owners, _AS_GIVEN if unowned else name)][key] = series
    return fields | {"components": {name: series for name, series in own.items() if series}}
