"""Where a paper's printed numbers contradict each other, and where they agree. No series is used.

Each expected figure was worked out from the paper's tables, apart from the code that it checks.
"""

import math
import subprocess
import sys
from pathlib import Path

import pytest

from experiments.papers.printed import Check, aotea, hengam, hydrogen, ohakune, totarabank

# Each check, its printed figure, and the nearest that the paper's other figures allow.
CONTRADICTIONS = [
    (totarabank.homers_generation(), 0.979, (113_923 - 981) / 99_273),
    (totarabank.total_of("aco"), -44_588, -152_511),
    (totarabank.one_design_twice(), -192, -10_545),
    (totarabank.battery_loss(), 1_132, 3_186),
    (aotea.implied_price_of_a_pack(), -2_193, 15_000 + 11_000 * 1.06**-15 + 30 * 12.783 - 11_000),
    (aotea.night_charging_without_wind(), 0.005, 1 / 3),
    (hengam.total_of("mfo"), 4_509_119, 2_585_463),
    (ohakune.bins_covered(), 5, 7),
    (hydrogen.imports_through_the_transformer(), 440.3, 310),
    (hydrogen.exports_through_the_transformer(), 3_453, 2_716),
    (hydrogen.price_of_the_games_imports(), 0.02183, 0.21),
    (hydrogen.supply_at_the_games_rate(), 995, 1_460),
    (hydrogen.share_passed_on(), 16.7 / 36.4, 0.5),
    (hydrogen.peak_shaved(), 2_778, 995),
    (hydrogen.winter_mornings_payment(), 77.04, 102.3),
]


@pytest.mark.parametrize(("check", "printed", "nearest"), CONTRADICTIONS)
def test_a_contradiction_has_the_arithmetic_that_the_manual_gives(check, printed, nearest):
    allowed = min(max(check.printed, check.least), check.most)
    assert (check.printed, allowed) == pytest.approx((printed, nearest), rel=1e-3)
    assert check.contradicts


def test_ohakunes_totals_agree_with_its_prices_if_there_is_no_salvage():
    checks = [ohakune.total_of(case) for case in ohakune.TABLE_4]
    assert [x.most / 1e6 for x in checks] == pytest.approx([3.85, 3.33, 4.18, 5.10], abs=0.005)
    assert not any(x.contradicts for x in checks)


@pytest.mark.parametrize(
    "check",
    [
        totarabank.total_of("levy-mfo"),
        totarabank.price_of_self_sufficiency(),
        *map(ohakune.storage_ratio, ohakune.TABLE_4),
        hydrogen.saving_on("fixed", 0.21),
        hydrogen.saving_on("none", 0.32),
    ],
)
def test_figures_that_our_cases_miss_can_still_agree_with_their_paper(check):
    assert not check.contradicts


def test_aoteas_own_equations_refund_a_whole_life():
    assert aotea.by_its_equations(aotea.TABLE_3["medlands"]) == pytest.approx(275_109, abs=1)
    both, no_wind = (aotea.TABLES_4_TO_6["no EVs", x] for x in ("both", "no wind"))
    assert aotea.by_its_equations(no_wind) / aotea.by_its_equations(both) == pytest.approx(
        1.22, 0.01
    )


def test_a_gap_that_rounding_could_explain_is_no_contradiction():
    gaps = [Check("", -100, "", least, math.inf).contradicts for least in (-101, -96, -94)]
    assert gaps == [False, False, True]


def test_the_checks_cannot_use_our_model_or_series():
    program = "from experiments.papers.printed import aotea, hengam, hydrogen, ohakune, totarabank;"
    program += "import sys; sys.exit('mgjax' in sys.modules)"
    folder = Path(hengam.__file__).parents[3]
    assert subprocess.run([sys.executable, "-c", program], cwd=folder, check=False).returncode == 0
