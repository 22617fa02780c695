"""The benchmark of sizing again."""

import pytest
from systems import SITE_FILE

from experiments.benchmarks import resizing


@pytest.mark.slow
def test_it_prints_a_row_for_each_way_with_the_dearer_studys_cost(tmp_path, capsys):
    (tmp_path / "study.toml").write_text(SITE_FILE)
    resizing.report([str(tmp_path / "study.toml")], seeds=2)
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines()[3:]]
    npc = f"{10 * (1100 + 0.3 * 4380 * (1 - 1.05**-20) / 0.05):,.0f}"
    assert [(row[1], row[4]) for row in rows] == [("scratch", npc), ("the earlier result", npc)]
