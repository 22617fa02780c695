"""import-linter keeps the packages in layers. This keeps the modules within them out of circles."""

import graphlib

import grimp


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("mgjax", cache_dir=None)
    # `mgjax` itself imports nothing until a name is used.
    imports = {x: graph.find_modules_directly_imported_by(x) - {"mgjax"} for x in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 150
