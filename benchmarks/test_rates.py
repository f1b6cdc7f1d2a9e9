"""Measured against predicted factors for every case, and the smoothers ranked by speed.

`pytest benchmarks/test_rates.py -s` prints both; `vankamg rates` also writes CSV or JSON.
"""

import pytest

from benchmarks.measuring import SHRINK
from vankamg import rates

QUICK = SHRINK > 1


@pytest.mark.parametrize("name", rates.SMOOTHERS)
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_measured_factors_agree_with_the_prediction(ndim, name):
    every = rates.cases(QUICK) + rates.cases(QUICK, tuned=True)
    cases = [case for case in every if (case.ndim, case.smoother) == (ndim, name)]
    rows = [rates.compare(case) for case in cases]
    for row in rows:
        print(
            f"\n{ndim}D {name:<9} {row.cycle:<8} {row.bc:<9} sweeps {row.sweeps}: "
            f"predicted {row.predicted:.4f}, measured {row.measured:.4f}",
            end="",
        )
    assert rows
    assert [row for row in rows if not row.agrees] == []


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_default_is_close_to_the_fastest_smoother(report, ndim):
    speeds = rates.rank(ndim, QUICK)
    ratios = {speed.smoother: speed.ns_per_digit / speeds[0].ns_per_digit for speed in speeds}
    print(f"\nTime per digit in {ndim}D, as a ratio to the fastest:")
    print(*(f"{name:<10}{ratio:.2f}" for name, ratio in ratios.items()), sep="\n")
    print(rates.verdict(speeds))
    what = f"Time per digit of the default over the fastest smoother, {ndim}D"
    report.target(what, ratios["default"], at_most=1.5)
