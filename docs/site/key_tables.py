"""Fill in the manual's tables of keys from the keys' declarations: python docs/site/key_tables.py

A table of keys lies between `<!-- keys: NAMES -->` and `<!-- end of keys -->`, where NAMES are
those of `named_tables`. You write each row's keys and their meaning. This script writes the default
and the unit, and keeps any remark that follows them in italics. It names each key that has no row.
The keys of a small inner table need none if the row of the key that holds it quotes them all.
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic.fields import FieldInfo

from mgjax.components import TYPES
from mgjax.schema import Table
from mgjax.study.schema.labels import declarations, schemas_in
from mgjax.study.schema.measures import Measure
from mgjax.study.schema.settings import Dispatch, Search, Settings
from mgjax.study.schema.sources import Source
from mgjax.study.schema.strategies import STRATEGIES
from mgjax.study.schema.synthesis import KINDS

DOCS = Path(__file__).resolve().parents[1]
MARKED_TABLE = re.compile(r"(?<=<!-- keys: )(.*?) -->\n(.*?)\n(?=<!-- end of keys -->)", re.S)
REMARK = re.compile(r"\*.*\*$|†$")
UNIT_WORDS = {"%": "fraction", "${each}": "per {size}", "$/": "per "}

Schema = type[Table]
Covered = set[tuple[Schema, str]]


def inner_tables(annotation: Any) -> list[Schema]:
    """Find the tables that a key holds: as its value, in a list, or under names."""
    found: list[Schema] = []
    for one in schemas_in(annotation):
        found += inner_tables(get_args(one)[1]) if get_origin(one) is dict else [one]
    return found


def fields_of(schema: Schema) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in schema.model_fields.items()}


def named_tables() -> dict[str, list[Schema]]:
    """List the built-in tables by names such as "project", "pv", "battery.wear" and "river"."""

    def with_inner(name: str, schemas: list[Schema]) -> Iterator[tuple[str, list[Schema]]]:
        yield name, schemas
        for key, field in (item for one in schemas for item in fields_of(one).items()):
            if name != "search" and (inner := inner_tables(field.annotation)):
                yield from with_inner(f"{name}.{key}".removeprefix("study."), inner)

    def built_in(registry: dict[str, Any]) -> dict[str, list[Schema]]:
        return {x: [one] for x, one in registry.items() if one.__module__.startswith("mgjax.")}

    roots: dict[str, list[Schema]] = {"study": [Settings], "series": [Source]}
    roots["measures"] = [Measure]
    roots |= built_in(TYPES) | built_in(KINDS)
    roots["components"] = [one for (one,) in built_in(TYPES).values()]
    roots["dispatch"] = [Dispatch, *(one for (one,) in built_in(STRATEGIES).values())]
    return dict(item for root in roots.items() for item in with_inner(*root))


def default_in_words(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default in (None, "", [], {}):
        return ""
    if isinstance(field.default, float):
        return f"{field.default:g}"
    text = json.dumps(field.default)
    return text if isinstance(field.default, int) else f"`{text}`"


def unit_in_words(unit: str, size_unit: str) -> str:
    for placeholder, words in UNIT_WORDS.items():
        unit = unit.replace(placeholder, words)
    return unit.replace("$", "money").replace("{size}", size_unit)


def filled_row(row: dict[str, str], keys: list[str], schemas: list[Schema]) -> dict[str, str]:
    """Return `row` with the defaults and units of its `keys`, as `schemas` declare them."""
    cells: dict[str, list[str]] = {"default": [], "unit": []}
    size_unit = getattr(schemas[0], "unit", "") if len(schemas) == 1 else ""
    for key in keys:
        if not (owners := [one for one in schemas if key in fields_of(one)]):
            raise KeyError(f"the manual has a row for {key}, which is not a key of its table")
        defaults = (default_in_words(fields_of(one)[key]) for one in owners)
        units = (
            unit_in_words(declarations(one)[key].unit, size_unit or "kW or kWh") for one in owners
        )
        for column, words in (("default", defaults), ("unit", units)):
            cells[column].append(", or ".join(filter(None, dict.fromkeys(words))))
    for column, each in cells.items():
        text = ", ".join(each) if len(set(each)) > 1 else each[0]
        row = row | {column: " ".join([text, *REMARK.findall(row.get(column, ""))]).strip()}
    return row


def quoted_inner_keys(field: FieldInfo, meaning: str) -> Covered:
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", meaning))))
    inner = inner_tables(field.annotation)
    return {(one, key) for one in inner if fields_of(one).keys() <= quoted for key in quoted}


def filled_table(table: str, schemas: list[Schema], covered: Covered) -> str:
    """Rewrite one Markdown table, and add the keys that it documents to `covered`."""
    lines = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
    headings, _, *body = lines
    rows = []
    for cells in body:
        keys = re.findall(r"`([\w-]+)`", cells[0])
        rows.append(filled_row(dict(zip(headings, cells, strict=True)), keys, schemas))
        for schema, key in ((one, key) for one in schemas for key in keys if key in fields_of(one)):
            covered |= {(schema, key)} | quoted_inner_keys(fields_of(schema)[key], cells[-1])
    columns = dict.fromkeys([headings[0], "default", "unit", *headings])
    kept = [column for column in columns if any(row[column] for row in rows)]
    heading, *rest = (
        "|" + "".join(f" {cell} |" if cell else " |" for cell in cells)
        for cells in (kept, *([row[column] for column in kept] for row in rows))
    )
    return "\n".join([heading, "|---" * len(kept) + "|", *rest])


def filled_pages(pages: dict[Path, str]) -> tuple[dict[Path, str], list[str]]:
    """Return each page with its tables of keys rewritten, and the keys that no page documents."""
    tables = named_tables()
    # Each of a study's own tables has a section of the manual, and each optimiser has a row.
    covered: Covered = {(Settings, key) for key in tables}
    covered |= {(Search, key) for key, one in declarations(Search).items() if one.inner}

    def filled(match: re.Match[str]) -> str:
        schemas = [schema for name in match[1].split() for schema in tables[name]]
        return f"{match[1]} -->\n{filled_table(match[2], schemas, covered)}\n"

    pages = {path: MARKED_TABLE.sub(filled, text) for path, text in pages.items()}
    names = {schema: name for name in reversed(tables) for schema in tables[name]}
    keys = ((schema, key) for schema in names for key in fields_of(schema))
    return pages, sorted(f"{names[x]}.{key}" for x, key in keys if (x, key) not in covered)


def read_pages() -> dict[Path, str]:
    return {path: path.read_text("utf-8") for path in DOCS.glob("*.md")}


if __name__ == "__main__":
    rewritten, undocumented = filled_pages(read_pages())
    for page, new in rewritten.items():
        page.write_text(new, "utf-8", newline="\n")
    sys.exit(f"These keys have no row: {', '.join(undocumented)}" if undocumented else 0)
