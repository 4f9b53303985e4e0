"""The benchmark's verdicts follow from its figures."""

from pathlib import Path

import pytest

from bench.contender import Contender
from bench.report import Report
from bench.workload import Better, Row, times_best_peer, valkey_less
from harness import Product


@pytest.mark.parametrize(
    ("target", "ochre", "verdict"),
    [
        (times_best_peer(Better.HIGHER, 1.5), [1, 300, 301], "300.0 1.50x met"),
        (times_best_peer(Better.HIGHER, 1.5), [1, 290, 900], "290.0 1.45x MISSED"),
        (times_best_peer(Better.LOWER, 0.8), [80], "80.0 0.80x met"),
        (times_best_peer(Better.LOWER, 0.8), [90], "90.0 0.90x MISSED"),
        (valkey_less(Better.HIGHER, 1), [199], "199.0 0.99x met"),
        (valkey_less(Better.HIGHER, 1), [198], "198.0 0.99x MISSED"),
        (valkey_less(Better.LOWER), None, "failed MISSED"),
    ],
)
def test_the_median_is_judged_against_the_better_peer(capsys, target, ochre, verdict):
    report = Report([Contender(str(p), p, Path(), [], 1) for p in Product], verbose=False)
    samples = {"redis": [100], "valkey": [200]} | ({"ochre": ochre} if ochre else {})
    report.print_row(Row("row", "a row", "unit", target), samples, [] if ochre else ["ochre"])
    assert verdict in " ".join(capsys.readouterr().out.split())
