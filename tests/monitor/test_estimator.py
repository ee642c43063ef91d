import math

import numpy as np
import pytest

from hawkes_monitor import InputError, estimate_from_counts, estimate_from_times


def test_the_estimate_uses_the_variance_over_m_minus_one():
    found = estimate_from_counts([1, 5, 9, 13])
    assert (found.mean, found.variance) == pytest.approx((7, 80 / 3))
    assert found.n == pytest.approx(1 - math.sqrt(7 * 3 / 80))


def test_the_estimate_is_not_clipped_and_is_undefined_without_variance():
    assert estimate_from_counts([99, 100, 101]).n == pytest.approx(-9)
    assert math.isnan(estimate_from_counts([4, 4, 4]).n)


def test_the_band_is_that_of_an_independent_bootstrap_and_always_the_same():
    random = np.random.default_rng(1)
    counts = random.negative_binomial(10, 0.2, 60)
    drawn = random.choice(counts, (50_000, 60))
    low, high = np.quantile(1 - np.sqrt(drawn.mean(axis=1) / drawn.var(axis=1, ddof=1)), [0.1, 0.9])
    found = estimate_from_counts(counts)
    assert (found.n_low, found.n_high) == pytest.approx((low, high), abs=0.01)
    assert estimate_from_counts(counts) == found


def test_times_are_counted_in_whole_windows_only():
    found = estimate_from_times([5, 10, 11, 19.99, 35, 41])
    assert (found.windows, found.events) == (3, 4)


@pytest.mark.parametrize("counts", [[], [3], [1, -1], [1.5, 2], [1, math.nan], [[1, 2], [3, 4]]])
def test_unfit_counts_are_refused(counts):
    with pytest.raises(InputError, match="whole numbers"):
        estimate_from_counts(counts)


def test_times_in_nanoseconds_are_refused_at_once():
    with pytest.raises(InputError, match="in seconds"):
        estimate_from_times([1.2e18, 1.3e18])
