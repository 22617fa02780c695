"""Files that would take all of the memory are refused while they are still small in it."""

import io
import tracemalloc
import zipfile

import pytest
from sample_files import workbook
from systems import problems

LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
ENTITIES = f'<?xml version="1.0"?><!DOCTYPE feed [<!ENTITY e0 "ha">{LAUGHS}]>'


def with_sheet(rows, prologue=""):
    """A workbook whose only sheet is the XML `rows`."""
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    sheet = f'{prologue}<worksheet xmlns="{space}"><sheetData>{rows}</sheetData></worksheet>'
    data = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook())) as old, zipfile.ZipFile(data, "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, sheet if name.endswith("sheet1.xml") else old.read(name))
    return data.getvalue()


FILES = {
    "a row of a million cells": (
        lambda: with_sheet(f"<row>{'<c><v>1</v></c>' * 10**6}</row>"),
        "2,000 columns",
    ),
    "one enormous cell": (
        lambda: with_sheet(f"<row><c><v>{'1' * 3 * 10**7}</v></c></row>"),
        "20 MB",
    ),
    "a far row": (
        lambda: with_sheet('<row><c><v>1</v></c></row><row r="2000000000"><c><v>1</v></c></row>'),
        "1,048,576 rows",
    ),
    "entities in a workbook": (
        lambda: with_sheet("<row><c><v>&e9;</v></c></row>", ENTITIES),
        "entities",
    ),
    "entities in XML": (lambda: ENTITIES + "<feed>&e9;</feed>", "entities"),
    "deep XML": (lambda: "<feed>" * 10**5, "100 tags within"),
    "deep JSON": (lambda: "[" * 10**5, "damaged JSON"),
    "long rows of text": (lambda: ("1," * 20_000 + "\n") * 100, "2,000 columns"),
}


@pytest.mark.parametrize("kind", FILES)
def test_it_is_refused_within_30_mb(folder, kind):
    make, words = FILES[kind]
    content = make()
    tracemalloc.start()
    try:
        refusal = str(problems(folder.read, content))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert words in refusal
    assert peak < 30e6
