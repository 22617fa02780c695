"""A record of the Utility Rate Database (URDB): finding it in a file, and checking its fields."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from datetime import date
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgjax.errors import InputError, bad_input
from mgjax.schema import LARGEST, quote_value
from mgjax.text import decode

_MOST_BYTES = 50_000_000
_MEND = "Save the tariff's JSON from the Utility Rate Database again."

# The bulk download's spellings, in lower case.
_SPELLINGS = {
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandratestrux": "demandratestructure",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandstrux": "flatdemandstructure",
    "flatdemandunits": "flatdemandunit",
    "coincidentratestrux": "coincidentratestructure",
    "demandreactpwrcharge": "demandreactivepowercharge",
    "energykeyvals": "energyattrs",
    "demandkeyvals": "demandattrs",
    "fixedkeyvals": "fixedattrs",
    "ratename": "name",
    "utilityname": "utility",
    "demandmin": "peakkwcapacitymin",
    "mindemand": "peakkwcapacitymin",
    "demandmax": "peakkwcapacitymax",
    "maxdemand": "peakkwcapacitymax",
}

CHARGES = (
    *("energyratestructure", "demandratestructure", "flatdemandstructure"),
    *("fixedchargefirstmeter", "fixedmonthlycharge"),
)

# These would change the bill, and are not treated.
_UNTREATED = {
    "coincidentratestructure": "a charge on demand at the time of the utility's own peak",
    "demandreactivepowercharge": "a charge on reactive power",
    "energyattrs": "free text that may hold other energy charges",
    "demandattrs": "free text that may hold other demand charges",
    "fixedattrs": "free text that may hold other fixed charges",
}

# These say what the tariff is and whom it is for, or only qualify another field.
_NO_CHARGE = """
    _id label uri type approved is_default isdefault revisions eiaid eia country sector servicetype
    startdate enddate effectivedate latest_update supersedes supercedes description source
    sourceparent sourcereference basicinformationcomments energycomments demandcomments
    energytoulabels demandtoulabels demandlabels demandunits peakkwcapacityhistory demandhist
    peakkwhusagemin peakkwhusagemax peakkwhusagehistory energymin energymax energyhist minenergy
    maxenergy voltageminimum voltagemaximum voltagecategory servicemin servicemax phasewiring
    fixedchargeeaaddl fixedchargeunits minchargeunits demandrateunit flatdemandunit
    coincidentrateunit coincidentrateunits coincidentrateschedule coincidentsched
"""


def _json_object(pairs: list[tuple[str, Any]]) -> Any:
    """A JSON object, or the value that a database export has wrapped in one."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if table.setdefault(key, value) != value and value == value:  # a NaN is refused later
            raise ValueError(f"{quote_value(key)} is given twice")
    if len(pairs) == 1 and pairs[0][0] in ("$numberInt", "$numberLong", "$numberDouble"):
        return float(pairs[0][1])
    return pairs[0][1] if list(table) in (["$oid"], ["$date"]) else table


def read_json(path: Path, place: str) -> tuple[Any, str]:
    """The file's contents and its SHA-256. Records that follow one another become a list."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise bad_input(place, f"cannot be read ({error.strerror})", "Check its path.") from None
    if len(data) > _MOST_BYTES or data.startswith((b"\x1f\x8b", b"PK")):
        message = f"is compressed, or over {_MOST_BYTES // 10**6} MB"
        raise bad_input(place, message, "Copy your tariff's record into a JSON file of its own.")
    text, found, at = decode(data), list[Any](), 0
    decoder = json.JSONDecoder(object_pairs_hook=_json_object, strict=False)
    try:
        while not found or at < len(text):
            while text[at : at + 1].isspace():
                at += 1
            if at < len(text) or not found:
                value, at = decoder.raw_decode(text, at)
                found.append(value)
    except (ValueError, TypeError, RecursionError) as error:
        raise bad_input(place, f"is not valid JSON ({error})", _MEND) from None
    return found[0] if len(found) == 1 else found, hashlib.sha256(data).hexdigest()


def _label(record: Any) -> Any:
    return record.get("label", record.get("_id")) if isinstance(record, Mapping) else None


def one_record(data: Any, label: str | None, place: str) -> tuple[Mapping[str, Any], list[str]]:
    """The tariff in an API answer, a list of records or a REopt scenario; and notes on that."""
    notes = []
    if isinstance(data, Mapping) and "error" in data:
        raise bad_input(place, f"holds an error from the API: {quote_value(data['error'])}", _MEND)
    if isinstance(data, Mapping):
        data = data.get("ElectricTariff", data)
    if isinstance(data, Mapping) and "urdb_response" in data:
        if others := [quote_value(key) for key in data if key != "urdb_response"]:
            notes.append(f"WARNING: REopt's {', '.join(others)} beside urdb_response is left out.")
        data = data["urdb_response"]
    if isinstance(data, Mapping):
        data = data.get("items", [data])
    if not isinstance(data, list) or not data or not all(isinstance(x, Mapping) for x in data):
        raise bad_input(place, "holds no tariff", _MEND)
    chosen = [record for record in data if label in (None, _label(record))]
    if len(chosen) != 1:
        names = (f"{_label(x)} ({quote_value(x.get('name', x.get('rateName')))})" for x in data[:5])
        message = f"holds {len(chosen)} tariffs" + f" with the label {quote_value(label)}" * bool(
            label
        )
        mend = f'Choose one with tariff = {{ file = "...", label = "..." }}: {", ".join(names)}'
        raise bad_input(place, message, mend + (", ..." if len(data) > 5 else "."))
    return chosen[0], notes


def api_name(key: str) -> str:
    """A field's name as the API spells it."""
    return _SPELLINGS.get(key.strip().lower(), key.strip().lower())


def _says_something(value: Any) -> bool:
    """Whether it holds anything but zeros, blanks and units."""
    if isinstance(value, Mapping):
        value = [item for key, item in value.items() if key not in ("unit", "max")]
    return any(map(_says_something, value)) if isinstance(value, list) else bool(value)


def _as_lists(value: Any, depth: int = 3) -> Any:
    """A program's arrays and tuples as JSON would have them."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    nested = depth and isinstance(value, list | tuple)
    return [_as_lists(item, depth - 1) for item in value] if nested else value


class Fields:
    """One record. It keeps track of what has been read, so that the rest can be named."""

    def __init__(self, record: Mapping[str, Any], place: str) -> None:
        self.place, self.notes, self.per_kva = place, list[str](), False
        self.values: dict[str, Any] = {}
        self.spelt: dict[str, str] = {}  # as in the record
        for key, value in record.items():
            value = _as_lists(value)
            if value is None or (isinstance(value, str | list) and not value):
                continue
            if self.values.setdefault(name := api_name(key), value) != value and name in self.spelt:
                raise self.fault(name, f"differs from {quote_value(key)}", "Keep one of them.")
            self.spelt[name] = key
        self.unread = dict.fromkeys(self.values)

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def fault(self, path: str, message: str, mend: str) -> InputError:
        """An error at `path`, which is a field's name and then any place within it."""
        name, bracket, rest = path.partition("[")
        return bad_input(
            f"{self.place}, {self.spelt.get(name, name)}{bracket}{rest}", message, mend
        )

    def get(self, name: str, default: Any = None) -> Any:
        self.unread.pop(name, None)
        return self.values.get(name, default)

    def needed(self, name: str, by: str) -> Any:
        if name not in self:
            raise self.fault(name, "is missing", f"Add it: {self.spelt[by]} needs it.")
        return self.get(name)

    def checked(
        self, value: Any, path: str, least: float = -LARGEST, most: float = LARGEST
    ) -> float:
        """`value` as a number within a range."""
        if isinstance(value, bool) or not isinstance(value, Real):
            mend = "Write a number, with no quotes, unit or separators."
            raise self.fault(path, f"{quote_value(value)} is not a number", mend)
        if not least <= value <= most:  # type: ignore[operator]
            mend = f"Use a number from {least:g} to {most:g}."
            raise self.fault(path, f"{quote_value(value)} is out of range", mend)
        return float(value)

    def number(self, name: str, least: float = -LARGEST, most: float = LARGEST) -> float:
        """The field's value, or zero if it is absent."""
        return self.checked(self.get(name, 0), name, least, most)

    def listed(self, value: Any, path: str, count: int, of: str) -> list[Any]:
        if not isinstance(value, list) or len(value) != count:
            found = f"has {len(value)} entries" if isinstance(value, list) else "is not a list"
            raise self.fault(path, found, f"Give {count} {of}.")
        return value

    def monthly(self, name: str, least: float = -LARGEST, most: float = LARGEST) -> list[float]:
        """A number for each month, or zeros if the field is absent. True counts as 1."""
        values = self.listed(self.get(name, [0] * 12), name, 12, "values, one for each month")
        numbers = (int(x) if isinstance(x, bool) else 0 if x is None else x for x in values)
        return [self.checked(x, f"{name}[{index}]", least, most) for index, x in enumerate(numbers)]

    def periods(self, values: Any, path: str, count: int, structure: str) -> NDArray[np.intp]:
        """`count` numbers, each of which is that of a period of the field `structure`."""
        known = len(self.values[structure])
        for index, value in enumerate(self.listed(values, path, count, "periods' numbers")):
            if self.checked(value, f"{path}[{index}]") not in range(known):
                mend = f"Its periods are numbered from 0 to {known - 1}."
                message = f"{value:g} is not a period of {self.spelt[structure]}"
                raise self.fault(f"{path}[{index}]", message, mend)
        return np.array(values, np.intp)

    def choice(self, value: Any, path: str, choices: Mapping[str, Any]) -> Any:
        """What `choices` has for the words `value`, in any case and with any spaces."""
        for words, meaning in choices.items():
            if "".join(str(value).lower().split()) == "".join(words.lower().split()):
                return meaning
        message = f"{quote_value(value)} is not one of its choices"
        raise self.fault(path, message, f"Use one of: {', '.join(choices)}.")

    def scope_notes(self) -> Iterator[str]:
        """Notes on a rate that is only a part of the bill, or that has ended."""
        service, end = str(self.get("servicetype")).strip().lower(), self.get("enddate")
        if other := {"delivery": "energy", "energy": "delivery"}.get(service):
            yield (
                f"WARNING: it is for {service} only, which is a part of the bill. Add the charges "
                f"for {other}, as in the grid's import_price, or choose a bundled rate."
            )
        if isinstance(end, int | float) and 0 < end < 1e13:  # Unix time, in seconds or thousandths
            end = np.datetime64(int(end), "s" if end < 1e10 else "ms")
        if "1970" < (day := str(end)[:10]) < str(date.today()):
            yield f"it ended on {day}, so its prices may be out of date."

    def unread_notes(self) -> Iterator[str]:
        """A warning for each field that has not been read, and that may hold a charge."""
        for name in self.unread:
            if name not in _NO_CHARGE.split() and _says_something(value := self.values[name]):
                what = _UNTREATED.get(name, "a field that mgjax does not know or cannot use here")
                yield (
                    f"WARNING: the bill leaves out {quote_value(self.spelt[name])}, {what}: "
                    f"{quote_value(value)}."
                )
