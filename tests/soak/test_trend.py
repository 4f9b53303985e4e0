"""The soak's verdict follows from its samples."""

from soak.trend import Trend


def test_filling_and_spikes_are_flat_and_a_slow_leak_is_not():
    healthy = [min(n * 10, 100) + 50 * (n % 7 == 0) for n in range(100)]
    assert Trend.of(healthy).is_flat(margin=5)
    assert not Trend.of([size + n / 5 for n, size in enumerate(healthy)]).is_flat(margin=5)
