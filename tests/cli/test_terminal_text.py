"""Users' text reaches a terminal as text, and never as its commands."""

import json
import os
import re
import subprocess
import sys

import pytest

import mgjax

pytestmark = pytest.mark.extra_simulations(False)

# It would set the window's title, clear the screen, go back over the line and reverse the rest.
TEXT = "x\x1b]0;title\x07\x9b2J\r\x08\x7f\u202eé"
QUOTED = json.dumps(TEXT)
STUDY = f"""
format = 3
name = {QUOTED}
description = {QUOTED}
project.currency = {QUOTED}
series.load = {{ values = 5 }}
components.{QUOTED} = {{ type = "generator", size = {{ max = 9 }} }}
search = {{ population = 4, iterations = 2, polish = false, gradient_steps = 0 }}
"""


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize(
    ("status", "arguments"),
    [
        (0, ["check", "study.toml"]),
        (0, ["simulate", "study.toml", "--design", f"{TEXT}=9", "--out", TEXT]),
        (0, ["new", TEXT]),
        (2, ["check", TEXT]),
        (2, ["check", "study.toml", "--set", f"project.{QUOTED}=1"]),
        (2, ["check", "study.toml", "--set", 'series.load={file="load.csv", column="z"}']),
        (2, ["check", "study.toml", TEXT]),
        (2, ["check", f"--{TEXT}"]),
        pytest.param(
            0,
            [
                "sweep",
                "study.toml",
                "--without",
                "g",
                "--vary",
                "project.years=9",
                "--set",
                "components.g={type='grid'}",
            ],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_control_characters_are_spelt_out(status, arguments, colour, run, tmp_path, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1") if colour else monkeypatch.delenv("FORCE_COLOR", False)
    monkeypatch.setenv("TERM", "xterm")
    (tmp_path / "study.toml").write_text(STUDY, "utf-8")
    (tmp_path / "load.csv").write_text("x\x1b]0;a\x07,b\n" + "1,2\n" * 8760, "utf-8")
    found, out, err = run(*arguments)
    assert found == status, err
    assert "x\\x1b]0;" in out + err
    own = r"\x1b\[(\d+(;\d+)*m|\?25[lh]|[12][AK])|\r" if colour else "^$"  # styles and progress
    assert re.sub(own, "", out + err).replace("\n", "").isprintable()
    if colour and out and arguments[0] != "new":
        assert "\x1b[1m" in out


def test_json_and_an_errors_problems_keep_the_text_as_it_is(run, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, "utf-8")
    assert json.loads(run("check", "study.toml", "--json")[1])["name"] == TEXT
    with pytest.raises(mgjax.InputError) as refusal:
        mgjax.load_study(TEXT)
    assert refusal.value.problems[0].place == TEXT
    assert str(refusal.value).startswith(r"x\x1b]0;title\x07\x9b2J\r\x08\x7f\u202eé: ")


def test_a_pipe_whose_reader_has_gone_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        command = [sys.executable, "-m", "mgjax", "cases"]
        assert subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE).stderr == b""
