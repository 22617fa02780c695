"""What a client asks first: what to build, what it costs and saves, and what else there was."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from mgjax.report.data import ResultData
from mgjax.report.labels import Labels
from mgjax.report.sizes import additions
from mgjax.report.words import (
    ANCILLARY,
    NOTHING,
    Table,
    amount,
    in_money,
    join_names,
    money,
    price,
    renewable_share,
    rounded,
    share,
    tenths,
)

_MOST_SIZE_COLUMNS = 5  # of alternatives, so that they fit a page


class Figure(NamedTuple):
    """One of the headline figures."""

    label: str
    value: str
    unit: str = ""
    remark: str = ""


def verdict(result: ResultData) -> str:
    """Whether the design meets its constraints, in a few words."""
    if result.feasible:
        return "feasible"
    if result.reduced_year and result.reduced_year["feasible"]:
        return "feasible on the 288-hour year, but NOT FEASIBLE on the full one"
    return "NO FEASIBLE DESIGN FOUND; this one comes nearest" if result.search else "NOT FEASIBLE"


def system_in_words(result: ResultData) -> str:
    """Word the sizes that are built at the start."""
    labels, sizes = Labels.of(result), []
    for name, facts in result.operation.items():
        size = result.design.get(name)
        if facts["type"] == "grid" and size is None:
            sizes.append("a grid connection")
        elif size and facts["unit"] and facts["type"] != "converter":
            power = result.design.get(f"{name}.power")
            sizes.append(
                labels.size_in_words(name, size) + (f" ({rounded(power)} kW)" if power else "")
            )
    return join_names(sizes) or "no equipment"


def additions_in_words(result: ResultData) -> str:
    """A sentence for each year after which more is bought."""
    labels, by_year = Labels.of(result), defaultdict(list)
    for name in result.operation:
        for one in filter(lambda one: one.size, additions(result, name)):
            by_year[one.after_years].append(labels.size_in_words(name, one.size))
    return " ".join(f"After year {x} it adds {join_names(by_year[x])}." for x in sorted(by_year))


def foresight_in_words(result: ResultData) -> str:
    """What the design costs under a controller that could be built, if its own could not."""
    ways = {"day-ahead": "planned a day ahead", "greedy": "with load following"}
    costs = [
        f"{rounded(found['npc'])} {words}"
        + " (where it misses a constraint)" * bool(found["missed"])
        for strategy, words in ways.items()
        if (found := (result.without_foresight or {}).get(strategy))
    ]
    text = f"These figures assume perfect foresight. The same design's NPC is {join_names(costs)}."
    return text if costs else ""


def _capital_figure(result: ResultData) -> Figure:
    flows = result.cash_flows
    grants = flows["grants"] if "grants" in flows else 0 * flows["capital"]
    remarks = [f"after grants of {rounded(grants.iloc[0])}"] * bool(grants.iloc[0])
    if later := (flows["capital"] - grants).iloc[1:].sum():
        remarks.append(f"additions cost {rounded(later)} more")
    capital = rounded(flows["cost"].iloc[0])
    return Figure("Initial capital", capital, result.currency, "; ".join(remarks) or "in year 0")


def _payback_figure(returns: dict[str, Any], against: str) -> Figure:
    years, irr = returns["simple_payback"], returns["irr"]
    remark = against + f"; internal rate of return (IRR) {share(irr)}" * (irr is not None)
    if not years:
        return Figure("Payback", "never" if years is None else "at once", "", remark)
    return Figure("Payback", f"{years:.1f}", "years", remark)


def _money_figures(result: ResultData) -> Iterator[Figure]:
    currency, years = result.currency, len(result.cash_flows) - 1
    per_kwh = f"{currency}/kWh" if currency else "per kWh"
    yield _capital_figure(result)
    remark = f"all costs over {years} years, discounted"
    yield Figure("Net present cost (NPC)", rounded(result.npc), currency, remark)
    if baseline := result.finance["baseline"]:
        saved = baseline["returns"]["npv"]
        part = f"{share(abs(saved) / baseline['npc'])} of" if baseline["npc"] > 0 else "against"
        label = "Saving" if saved >= 0 else "Extra cost"
        remark = f"{part} the baseline's NPC" + ", but it is not feasible" * (not result.feasible)
        yield Figure(label, rounded(abs(saved)), currency, remark)
        if saved:
            yield _payback_figure(baseline["returns"], "against the baseline")
    elif result.cash_flows["revenue"].any():
        yield _payback_figure(result.finance["returns"], "from retail revenue")
    if result.lcoe is None:
        yield Figure("Cost of energy", NOTHING, "", "no energy is served")
    else:
        yield Figure("Cost of energy", price(result.lcoe), per_kwh, "levelised (LCOE)")
    if (tariff := result.finance.get("required_tariff")) is not None:
        target = share(result.provenance["study"]["finance"]["target_return"])
        yield Figure("Tariff needed", price(tariff), per_kwh, f"for a real return of {target}")


def _service_figures(result: ResultData) -> Iterator[Figure]:
    reliability, steady = result.reliability, result.years is None
    worst, yearly = ([], "a year") if steady else (["in the worst year"], "in year 1")
    if "renewable" in reliability:  # release 1 had none
        bought = {
            "L of fuel": result.annual["fuel_litres"],
            "kWh imported": result.energy["imported"],
        }
        rest = join_names(f"{rounded(size)} {words}" for words, size in bought.items() if size)
        remark = "; ".join(worst + [f"{rest} {yearly}"] * bool(rest))
        yield Figure("Renewable fraction", renewable_share(reliability["renewable"]), "", remark)
    # With no grid, it is near 100% however much fuel is burnt, so it would mislead.
    if result.energy["imported"] and (
        "ssr_min" in result.constraints or "renewable" not in reliability
    ):
        remark = " ".join(["of the load is met on site", *worst])
        yield Figure("Self-sufficiency (SSR)", share(reliability["ssr"]), "", remark)
    remarks = worst or [f"{rounded(result.energy['unmet'])} kWh a year"] * bool(reliability["lpsp"])
    remark = "; ".join([*remarks, "loss of power supply probability (LPSP)"])
    yield Figure("Load unmet", share(reliability["lpsp"]), "", remark)
    if asked := result.energy.get("ev_load"):
        unmet = result.energy["ev_unmet"]
        remark = "; ".join(worst or [f"{rounded(unmet)} of {rounded(asked)} kWh a year"])
        yield Figure(
            "EV charging unmet", share(reliability.get("ev_lpsp", unmet / asked)), "", remark
        )
    for key in ("flexible_lpsp", "hydrogen_lpsp"):
        if key in reliability:
            label = result.display["measures"][key][0]
            yield Figure(label, share(reliability[key]), "", "; ".join(worst))
    if outages := result.resilience["outages"]:
        critical = share(result.provenance["study"]["resilience"]["critical_load"])
        remark = f"of {len(outages['survival'])} hours, serving {critical} of the load"
        yield Figure("Outages survived", share(outages["survival"][-1]), "", remark)


def headline(result: ResultData) -> list[Figure]:
    """The figures that apply to this design, to three digits."""
    return [*_money_figures(result), *_service_figures(result)]


def _figures_beside_baseline(
    result: ResultData,
) -> Iterator[tuple[str, Any, Any, Callable[[Any], str]]]:
    """Yield a label, the baseline's figure, the design's, and a format. Figures may be None."""
    theirs, flows, currency = result.finance["baseline"], result.cash_flows, result.currency
    worst, yearly = ("", "a year") if result.years is None else (", worst year", "in year 1")
    for year, label in enumerate(("Initial capital", "Cost in year 1")):
        row = flows.iloc[year]
        yield in_money(label, currency), row["baseline_cost"], row["cost"], money
    if result.bill and result.bill["baseline"] and result.bill["design"]:
        bills = (sum((result.bill[whose] or {})["total"]) for whose in ("baseline", "design"))
        yield in_money("Utility bill in year 1", currency), next(bills), next(bills), money
    yield in_money("Net present cost", currency), theirs["npc"], result.npc, money
    per_kwh = f"Cost of energy, {currency}/kWh" if currency else "Cost of energy, per kWh"
    yield per_kwh, theirs.get("lcoe"), result.lcoe, price
    yield f"Fuel, L {yearly}", theirs.get("fuel_litres"), result.annual["fuel_litres"], money
    yield f"Imports, kWh {yearly}", theirs.get("imported"), result.energy["imported"], money
    yield f"CO₂, t {yearly}", theirs["co2"] / 1000, result.annual["co2"] / 1000, tenths
    fractions = theirs.get("renewable"), result.reliability.get("renewable")
    if None not in fractions:
        yield f"Renewable fraction{worst}", max(fractions[0], 0), max(fractions[1] or 0, 0), share
    yield f"Load unmet{worst}", theirs["lpsp"], result.reliability["lpsp"], share
    if outages := result.resilience["outages"]:
        yield "Outages survived", theirs.get("outage_survival"), outages["survival"][-1], share


def baseline_table(result: ResultData) -> Table:
    """The baseline beside the design, for a result that has one."""
    rows = []
    for label, theirs, ours, form in _figures_beside_baseline(result):
        if None not in (theirs, ours) and (theirs or ours or label.startswith("Load unmet")):
            change = form(abs(ours - theirs)).replace("%", " points")
            sign = "+" if ours > theirs else "\N{MINUS SIGN}"
            same = form(ours) == form(theirs)
            rows.append([label, form(theirs), form(ours), NOTHING if same else sign + change])
    return ["", "baseline", "this design", "change"], rows


def alternatives_table(result: ResultData, most: int, narrow: bool = False) -> Table:
    """The `most` best of a result's alternatives.

    For a terminal it is `narrow`: it has fewer figures, and the sizes stand beside the names.
    """
    every, labels = result.alternatives or [], Labels.of(result)
    options = [x for x in result.operation if any(x in row["technologies"] for row in every)]
    kinds = {name: facts["type"] for name, facts in result.operation.items()}
    always = [name for name in kinds if name not in options and kinds[name] not in ANCILLARY]
    differing = (x for x in options + always if len({row["design"].get(x) for row in every}) > 1)
    sizes = list(differing)[:_MOST_SIZE_COLUMNS]
    forms: dict[str, tuple[str, Callable[[Any], str]]] = {
        "capital": ("capital", money),
        "npc": ("NPC", money),
        "npc_cvar": ("CVaR of the NPC", money),
        "above": ("extra NPC", share),
        "lcoe": ("LCOE", price),
        "renewable_fraction": ("renewable", renewable_share),
        "fuel_litres": ("fuel, L", money),
        "lpsp": ("load unmet", share),
    }
    if narrow:
        sizes, forms = [], {key: forms[key] for key in forms if key not in ("lcoe", "fuel_litres")}
    best = every[0]["npc"]
    shown = [
        row | {"above": row["npc"] / best - 1 if row["feasible"] and best > 0 else None}
        for row in every[:most]
    ]
    forms = {
        key: form for key, form in forms.items() if key == "npc" or any(x.get(key) for x in shown)
    }

    def cells(rank: int, row: dict[str, Any]) -> Iterator[str]:
        given = (name for name in always if row["design"].get(name) != 0)
        names = [*row["technologies"], *given]
        if narrow:
            sized = row["design"]
            names = [f"{x} {labels.of_size(x).text(sized[x])}" if x in sized else x for x in names]
        yield ("\n+ " if narrow else " + ").join(names) or "nothing"
        yield str(rank) if row["feasible"] else "MISSES"
        yield from (amount(row["design"].get(name) or None) for name in sizes)
        for key, (_, form) in forms.items():
            yield NOTHING if row.get(key) is None else form(row[key])

    headings = ["technologies", "rank", *(labels.of_size(name).heading for name in sizes)]
    headings += [heading for heading, _ in forms.values()]
    return headings, [list(cells(rank, row)) for rank, row in enumerate(shown, 1)]
