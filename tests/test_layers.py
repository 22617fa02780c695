"""import-linter keeps the packages in layers. This keeps the modules within them out of circles."""

import graphlib
import re
from pathlib import Path

import grimp

import mgjax


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("mgjax", cache_dir=None, exclude_type_checking_imports=True)
    # `mgjax` itself imports nothing until a name is used.
    imports = {x: graph.find_modules_directly_imported_by(x) - {"mgjax"} for x in graph.modules}
    assert set(graphlib.TopologicalSorter(imports).static_order()) == graph.modules


def test_the_core_names_none_of_the_hydrogen_papers_machines():
    machines = re.compile(
        r"electroly|fuel.cell|\btank|biomass|v2g|capacitor|feedstock|station", re.I
    )
    files = list(Path(mgjax.__file__).parent.glob("dispatch/**/*.py"))
    named = [x.name for x in files if machines.search(x.read_text("utf-8"))]
    assert named == ["__init__.py"]  # which lists the released names
