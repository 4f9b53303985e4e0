"""The checker finds each kind of anomaly, and allows all that a server may do."""

import pytest

from faults.history import Anomaly, Outcome, Session, check

ACKNOWLEDGED, REFUSED, UNKNOWN = Outcome
SESSION = Session("k", [ACKNOWLEDGED, UNKNOWN, REFUSED, ACKNOWLEDGED], compound={1, 3})


@pytest.mark.parametrize(
    ("values", "twins", "expected"),
    [
        ([0, 3], [3], {}),
        ([0, 1, 3], [1, 3], {}),
        ([0], [], {Anomaly.LOST: [3]}),
        ([], [], {Anomaly.LOST: [0, 3]}),
        ([0, 2, 3], [3], {Anomaly.REFUSED: [2]}),
        ([0, 3, 4], [3], {Anomaly.INVENTED: [4]}),
        ([0, 0, 3], [3], {Anomaly.DISORDERED: [0]}),
        ([3, 0], [3], {Anomaly.DISORDERED: [0]}),
        ([0, 3], [3, 3], {Anomaly.DISORDERED: [3]}),
        ([0, 1, 3], [3], {Anomaly.TORN: [1]}),
        ([0, 3], [1, 3], {Anomaly.TORN: [1]}),
    ],
)
def test_a_history_is_judged(values, twins, expected):
    findings = check([SESSION], {"k": values, "k:twin": twins})
    assert {finding.anomaly: finding.values for finding in findings} == expected
