"""What a study's author must know about how its tariff is billed."""

from collections.abc import Iterator

from mgjax.tariffs.layout import Registers
from mgjax.tariffs.rates import Reading, Tariff


def _tiers_differ(tariff: Tariff) -> bool:
    """Whether any month has two tiered periods whose limits differ."""
    limits = [tuple(tier[2:] for tier in tiers[:-1]) for tiers in tariff.energy]
    months = Registers.of(tariff.schedule).periods
    return any(len({limits[period] for period in month} - {()}) > 1 for month in months)


def tariff_notes(reading: Reading, peak: float, can_export: bool) -> Iterator[str]:
    """Sentences that follow the tariff's place in the study. `peak` is the load's, in kW."""
    tariff, (least, most) = reading.tariff, reading.peak_range
    yield from reading.notes
    if can_export and not reading.states_metering:
        yield (
            "WARNING: it has no dgrules, so net metering is assumed, as SAM does, and exports "
            "cancel imports. Set its metering to confirm that, or give the grid an export_price."
        )
    sells = any(tier.sell for tiers in tariff.energy for tier in tiers)
    if can_export and sells and tariff.metering == "net-metering":
        yield 'its sell rates are not used under net metering. Try metering = "net-metering-money".'
    if _tiers_differ(tariff):
        yield (
            "its periods have different limits for their tiers. Each is measured against the "
            "month's energy in all periods, not in its own. Check that against the utility's sheet."
        )
    if not least <= peak <= most:
        limit = f"at least {least:g}" if peak < least else f"at most {most:g}"
        yield f"it is for sites whose peak is {limit} kW, and this load's is {peak:,.4g} kW."
