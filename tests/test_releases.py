"""Every later release must keep the promises of each earlier one.

A program written against one keeps working. Its study files, results and sweep checkpoints open,
whole. result.json stays at format 1 and only gains fields. The import paths in its `__all__` lists
stay. So these tests allow anything to be added, and nothing to be taken away or changed.

The folder release_N holds what was recorded from that release. If a test here fails, mend the code
and leave the data alone. The one exception is a result that the release got wrong: correct those
numbers alone, and say why.
"""

import importlib
import json
import math
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from releases import describe
from releases.describe import RELEASES, folder_of, unpacked

import mgjax


def read_json(path):
    return json.loads(path.read_text("utf-8"))


def recorded(file):
    """What each release has in that file."""
    return {release: read_json(folder_of(release) / file) for release in RELEASES}


def each_in(records):
    """Every pair of a release and a key of its record."""
    return [(release, key) for release, record in records.items() for key in record]


PUBLIC = recorded("public_names.json")
MODULES = {release: public["modules"] for release, public in PUBLIC.items()}
COMMANDS = recorded("command_line.json")
COMPONENTS = recorded("case_components.json")
RUNS = recorded("case_results.json")
# A corrected result: this battery's 525 kW cannot serve the mean load of 1,828 kW for any time.
RUNS[1]["ohakune-hydrogen"]["simulation"]["result"]["resilience"]["autonomy_hours"] = 0.0
CHECKPOINTS = recorded("checkpoints/calls.json")
EXAMPLES = [
    path for release in RELEASES for path in sorted(folder_of(release).glob("examples/*.py"))
]


def differences(old, new, place="", relative=0.0, absolute=0.0):
    """A line for each part of `old` that `new` has lost or changed. Dictionaries may gain keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        found = [f"{place}.{key} is gone" for key in old if key not in new]
        parts = [(old[key], new[key], f"{place}.{key}") for key in old if key in new]
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            return [f"{place} had {len(old)} entries, and now has {len(new)}"]
        found, parts = [], [(old[i], new[i], f"{place}[{i}]") for i in range(len(old))]
    else:
        if type(old) is float and type(new) in (int, float):
            same = math.isclose(old, new, rel_tol=relative, abs_tol=absolute)
        else:
            same = type(old) is type(new) and old == new
        return [] if same else [f"{place} was {old!r}, and is now {new!r}"]
    return found + [line for part in parts for line in differences(*part, relative, absolute)]


def assert_none(breaks):
    assert not breaks, "\n".join(["Changed since the release:", *breaks])


def assert_order_kept(old, new):
    assert [name for name in new if name in old] == list(old)


# Public names


def broken_parameters(old, new, place):
    """A line for each reason why a call that suited the `old` parameters may not suit the `new`."""
    for name, was in old.items():
        now = new.get(name)
        if now is None:
            yield f"{place} has lost the parameter {name}"
            continue
        gained_a_way = was["kind"].endswith("_only") and now["kind"] == "positional_or_keyword"
        if now["kind"] != was["kind"] and not gained_a_way:
            yield f"{place}: {name} was {was['kind']}, and is now {now['kind']}"
        if was["has_default"] and not now["has_default"]:
            yield f"{place}: {name} has lost its default"
        for fact in ("position", "default"):
            if fact in was and (fact not in now or now[fact] != was[fact]):
                yield f"{place}: {name} no longer has the {fact} {was[fact]!r}"
    for name, now in new.items():
        if name not in old and not (now["has_default"] or now["kind"].startswith("var_")):
            yield f"{place} requires the new parameter {name}"


def broken_name(old, new, place):
    if old["kind"] != new["kind"]:
        yield f"{place} was a {old['kind']}, and is now a {new['kind']}"
        return
    if "parameters" in old:
        yield from broken_parameters(old["parameters"], new["parameters"], place)
    for group in ("keys", "attributes", "methods"):
        lost = (name for name in old.get(group, ()) if name not in new[group])
        yield from (f"{place} has lost {name} from its {group}" for name in lost)
    for name, parameters in old.get("methods", {}).items():
        if name in new["methods"]:
            yield from broken_parameters(parameters, new["methods"][name], f"{place}.{name}")


@pytest.mark.parametrize(("release", "path"), each_in(MODULES))
def test_public_names_can_be_imported_and_called_as_before(release, path):
    module, breaks = importlib.import_module(path), []
    for name, old in MODULES[release][path].items():
        if name in module.__all__:
            new = describe.public_name(getattr(module, name))
            breaks += broken_name(old, new, f"{path}.{name}")
        else:
            breaks.append(f"{path}.__all__ has lost {name}")
    assert_none(breaks)


def test_subpackages_need_no_import_of_their_own():
    # This needs a new process: once anything has imported a subpackage, it is an attribute anyway.
    names = {name for public in PUBLIC.values() for name in public["subpackages"]}
    program = "; ".join(["import mgjax", *(f"mgjax.{name}" for name in sorted(names))])
    subprocess.run([sys.executable, "-c", program], cwd=Path(mgjax.__file__).parents[1], check=True)
    assert names <= set(dir(mgjax))


# The command line


def broken_inputs(old, new, place):
    """As `broken_parameters`, for a command's flags or arguments."""
    for name, was in old.items():
        if name not in new:
            yield f"{place} has lost {name}"
        elif was.get("takes_value") != new[name].get("takes_value"):
            yield f"{place}: {name} has changed in whether it takes a value"
        elif was["repeats"] and not new[name]["repeats"]:
            yield f"{place}: {name} can no longer be repeated"
    for name, now in new.items():
        if now["required"] and not (name in old and old[name]["required"]):
            yield f"{place} now requires {name}"


def inputs(command):
    """Flags by name, and arguments by position, since nobody types an argument's name."""
    numbered = enumerate(command["arguments"], 1)
    return command["flags"] | {f"argument {number}": facts for number, facts in numbered}


@pytest.mark.parametrize(("release", "name"), each_in(COMMANDS))
def test_commands_take_the_same_arguments_and_flags(release, name):
    commands = describe.command_line()
    assert name in commands
    assert_none(list(broken_inputs(inputs(COMMANDS[release][name]), inputs(commands[name]), name)))


# Study files


@pytest.mark.parametrize(("release", "case"), each_in(COMPONENTS))
def test_built_in_cases_keep_their_names_and_components(release, case, run):
    assert case in (*mgjax.cases(), *mgjax.catalogue.starters())
    assert run("new", "copy", "--from", case)[0] == 0
    tables = tomllib.loads(Path("copy/study.toml").read_text("utf-8"))
    assert set(COMPONENTS[release][case]) <= set(tables["components"])


QUICK_RUNS = [(1, "sand-point"), (2, "home")]


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(run, marks=[pytest.mark.slow] * (run not in QUICK_RUNS))
        for run in each_in(RUNS)
    ],
    ids="{0[0]}-{0[1]}".format,
)
def recorded_run(request):
    """A study file of a release, loaded by this version, and what that release made of it."""
    release, name = request.param
    old = RUNS[release][name]
    return describe.load_case(release, old["case"], old["overrides"]), old


def test_study_files_simulate_to_the_same_result(recorded_run):
    study, old = recorded_run
    was, now = old["simulation"], describe.simulation(mgjax.simulate(study, old["design"]))
    assert now["result"]["format"] == 1
    for part in ("result", "hours", "hourly"):
        assert_none(differences(was[part], now[part], part, relative=1e-9, absolute=1e-8))
    assert_order_kept(was["hourly"], now["hourly"])
    assert_order_kept(was["cash_flow_columns"], now["cash_flow_columns"])


def test_study_files_evaluate_to_the_same_scores(recorded_run):
    study, old = recorded_run
    assert study.variables == tuple(old["variables"])
    now = describe.evaluation(study, old["sizes"])
    # These are float32 sums over 8,760 hours, whose rounding depends on the processor.
    assert_none(differences(old["evaluation"], now, "evaluation", relative=1e-4, absolute=1e-5))


# Programs


def costs_in(printed):
    """The numbers of six digits or more, which are the examples' net present costs."""
    return [float(number) for number in re.findall(r"\d{6,}\.\d+", printed)]


@pytest.mark.slow
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_examples_run_and_find_designs_that_are_no_dearer(path, tmp_path):
    places = {"XDG_CACHE_HOME": str(tmp_path), "PYTHONPATH": str(Path(mgjax.__file__).parents[1])}
    done = subprocess.run([sys.executable, path], env=os.environ | places, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    was, now = costs_in(path.with_suffix(".txt").read_text("utf-8")), costs_in(done.stdout.decode())
    assert len(now) == len(was) > 0
    # A search in float32 takes another path on another processor.
    assert all(new <= old * 1.001 for old, new in zip(was, now, strict=True)), (was, now)


# Saved results and checkpoints


@pytest.mark.parametrize("release", RELEASES)
def test_a_saved_result_opens_whole(release, tmp_path):
    folder = unpacked(release, "saved_result", tmp_path)
    saved = read_json(folder / "result.json")
    result = mgjax.load_result(folder)

    assert isinstance(result, mgjax.Result)
    assert_none(differences(saved, describe.as_json(result.to_dict()), "result"))
    hourly = pd.read_csv(folder / "hourly.csv", index_col=0, parse_dates=True)
    cash_flows = pd.read_csv(folder / "cash_flows.csv", index_col=0)
    for table, file in ((result.hourly, hourly), (result.cash_flows, cash_flows)):
        assert (table.index.name, list(table.index)) == (file.index.name, list(file.index))
        # Some versions of pandas round the last digit as they read.
        pd.testing.assert_frame_equal(table, file.set_axis(table.index), rtol=1e-12, atol=1e-12)

    result.save(tmp_path / "again")
    assert saved["name"] in (tmp_path / "again/report.html").read_text("utf-8")
    assert_none(differences(saved, read_json(tmp_path / "again/result.json"), "saved again"))


def resume(release, name, tmp_path, **other_arguments):
    """Repeat a recorded call in a copy of its folder, and check that its old points are reused.

    It returns the table, and the lines that were added to the checkpoint.
    """
    call = CHECKPOINTS[release][name]
    study = mgjax.load_study(unpacked(release, "small_study", tmp_path))
    out = unpacked(release, f"checkpoints/{name}", tmp_path)
    before, reports = (out / "checkpoint.jsonl").read_bytes(), []

    table = getattr(mgjax, call["function"])(
        study,
        **call["arguments"] | other_arguments,
        out=out,
        progress=lambda done, total: reports.append((done, total)),
    )

    old_points = len(before.splitlines())
    assert reports[0] == (old_points, len(table)), "the old points must count as done at the start"
    after = (out / "checkpoint.jsonl").read_bytes()
    assert after.startswith(before)
    assert_none(differences(call["table"], table.head(old_points).to_dict("list"), "table"))
    assert_order_kept(call["table"], table.columns)
    return table, after.removeprefix(before).splitlines()


@pytest.mark.parametrize(("release", "name"), each_in(CHECKPOINTS))
def test_a_finished_checkpoint_runs_nothing_again(release, name, tmp_path):
    _, added = resume(release, name, tmp_path)
    assert added == []


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_a_sweep_resumes_with_one_more_point(release, tmp_path):
    vary = CHECKPOINTS[release]["sweep"]["arguments"]["vary"]
    key = "components.pv.capital"
    table, added = resume(release, "sweep", tmp_path, vary=vary | {key: [*vary[key], 1800]})
    assert len(added) == 1
    assert len(table) == 4
    assert table.iloc[-1][key] == 1800
    assert table.iloc[-1]["feasible"]
