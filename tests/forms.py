"""Writing small data files in the forms that people have them in."""

import numpy as np
import pandas as pd
from systems import study

import mgjax


def wave(times):
    """Values that differ from hour to hour and from day to day, so that any slip shows."""
    return np.round(1000 + 37.3 * times.hour + 1.1 * times.day + 53 * times.month, 2).to_numpy()


def stamped(times, values, stamp="%Y-%m-%d %H:%M", header="time,load"):
    rows = (f"{time},{value}" for time, value in zip(times.strftime(stamp), values, strict=True))
    return "\n".join([header, *rows]) + "\n"


class Folder:
    """Somewhere to write files and read them back."""

    def __init__(self, path):
        self.path = path

    def write(self, content, name="data.csv"):
        data = content.encode() if isinstance(content, str) else content
        (self.path / name).write_bytes(data)
        return str(self.path / name)

    def read(self, content, quantity="power", **keys):
        """The file's whole period."""
        table = mgjax.read_series(self.write(content), quantity, **keys)
        return table if quantity == "weather" else table[quantity]

    def study(self, content, zone=None, **keys):
        """A study with the file as its load."""
        load = {"file": self.write(content)} | keys
        site = {"timezone": zone} if zone else {}
        return study({"grid": {"import_price": 1}}, series={"load": load}, site=site)

    def load(self, *arguments, **keys):
        return self.study(*arguments, **keys).series.load.to_numpy()


def hours(start, count=8760, step="h", zone=None):
    return pd.date_range(start, periods=count, freq=step, tz=zone)


YEAR = hours("2023-01-01")
CLEAN = wave(YEAR)

TWO_DAYS = hours("2023-06-13", 48)


def lines(*rows):
    """Rows of text, or of cells to be joined by commas."""
    return "".join(
        (row if isinstance(row, str) else ",".join(map(str, row))) + "\n" for row in rows
    )


def repairs(read):
    return " | ".join(read.attrs["repairs"])
