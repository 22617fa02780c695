"""Reading the tariff of a study's grid."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mgjax.components.grid import Grid
from mgjax.errors import InputError, Problem, bad_input
from mgjax.study.loading.entries import locate
from mgjax.study.schema.spec import Spec
from mgjax.tariffs.rates import Reading

TariffFiles = Mapping[Any, Reading]  # by the file's name and the tariff's label


def _path(file: str, folder: Path, place: str) -> Path:
    if len(paths := locate(file, folder, place)) > 1:
        raise bad_input(
            place, f"names {len(paths)} files", "Name one, or try each with mgjax sweep."
        )
    return next(iter(paths.values()))


def _with_note_on_plans(spec: Spec, grid: Grid) -> Grid:
    reading = grid.reading
    if not (
        reading and reading.tariff.prices_move and spec.strategy.plans_ahead and spec.has("battery")
    ):
        return grid
    note = (
        "its prices depend on what is used, so a plan only nears the least bill, and may miss a "
        "few percent of the battery's saving. More tariff_passes on the grid come nearer."
    )
    return grid.with_reading(reading._replace(notes=(*reading.notes, note)))


def read_tariffs(
    spec: Spec, folder: Path, problems: list[Problem], earlier: TariffFiles
) -> TariffFiles:
    """Give each grid in `spec` its tariff, and return the files' contents.

    A file that was read `earlier` is not read again.
    """
    files = {}
    for name, grid in spec.of_type(Grid).items():
        if (keys := grid.tariff) is None:
            continue
        place, known = f"components.{name}.tariff", (keys.file, keys.label)
        try:
            if keys.file is None:
                source = keys.source(None, place)
            else:
                source = earlier.get(known) or keys.source(_path(keys.file, folder, place), place)
                files[known] = source
        except InputError as error:
            problems.extend(error.problems)
        else:
            grid = grid.with_reading(keys.applied_to(source))
            spec.components[name] = _with_note_on_plans(spec, grid)
    return files
