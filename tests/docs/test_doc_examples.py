"""The manual's excerpts of study files must load, once the rest of a study is put around them."""

import re
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pvlib
import pytest

import mgjax

DOCS = Path(__file__).parents[2] / "docs"
PAGES = """study-file input-data file-formats calendars model generators backup tariffs
    optimal-dispatch finance project-years uncertainty hydrogen demand-response"""

# What an excerpt may take for granted. Its own entries replace these.
REST = {
    "series": {"load": {"values": 50}, "ghi": {"values": 200}, "wind_speed": {"values": 5}},
    "components": {
        **{name: {"type": "pv", "size": 10} for name in ("pv", "east", "west")},
        "wind": {"type": "wind", "size": 10},
        "battery": {"type": "battery", "size": 10},
    },
}


def excerpts():
    for page in PAGES.split():
        blocks = re.findall(r"```toml\n(.*?)```", (DOCS / f"{page}.md").read_text("utf-8"), re.S)
        assert blocks, page
        yield from (pytest.param(x, id=f"{page}-{n}") for n, x in enumerate(blocks, 1))


def hourly(year, **columns):
    return pd.DataFrame(columns, pd.date_range(str(year), periods=8760, freq="h", name="time"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Every file that the excerpts name. Formats are told by content, so a TMY3 does for an EPW."""
    folder = tmp_path_factory.mktemp("manual")
    (folder / "weather").mkdir()
    for name in ("weather.epw", "weather/typical.csv"):
        shutil.copy(Path(pvlib.__file__).parent / "data/723170TYA.CSV", folder / name)
    for name in ("load.csv", "meter-2023.csv", "meter.xlsx"):
        hourly(2023, Import=50.0).to_csv(folder / name)
    for name, year in (("prices-2021", 2021), ("prices-2023", 2023)):
        hourly(year, Node="HAY2201", Price=0.1).to_csv(folder / f"{name}.csv")
    hourly(2023, Price=0.1).to_csv(folder / "PRICE_AND_DEMAND_2023_SA1.csv")
    registers = ["Import night"] * 12 + ["Import day"] * 12
    hourly(2023, Register=registers * 365, kWh=50.0).to_csv(folder / "registers.csv")
    days = (f"300,{day:%Y%m%d},{'1,' * 48}A" for day in pd.date_range("2023", periods=365))
    head = ["100,NEM12,202401010000,FROM,TO", "200,4000000001,E1,1,E1,N1,1,kWh,30,"]
    (folder / "nem12.csv").write_text("\n".join([*head, *days, "900"]))
    for name in ("tariff.json", "rates.json"):
        record = '{"label": "674e0b87201c6bd096007a5a", "fixedmonthlycharge": 10}'
        (folder / name).write_text(record)
    return folder


@pytest.mark.parametrize("excerpt", list(excerpts()))
def test_each_excerpt_of_a_study_loads(excerpt, folder):
    own = tomllib.loads(excerpt)
    tables = {"format": 2} | own | {key: REST[key] | own.get(key, {}) for key in REST}
    tables["components"]["grid"] = {"type": "grid"} | tables["components"].get("grid", {})
    study = mgjax.build_study(tables, folder=folder)
    assert study.components.keys() == tables["components"].keys()
