import numpy as np
import pytest
from scipy import stats

from hawkes_monitor import InputError, estimate_from_times
from hawkes_monitor.model.times import parse_time
from hawkes_replay import simulate
from hawkes_replay.hawkes.scenario import load_scenario
from support.feeds import rows


@pytest.mark.parametrize("n", [0, 0.25, 0.5, 0.75, 0.9, 0.95])
@pytest.mark.parametrize(("beta", "window"), [(1, 10), (1, 20), (5, 2)])
def test_counts_match_the_closed_form(n, beta, window):
    x = beta * (1 - n) * window
    dispersion = (1 - n) ** -2 + (1 - (1 - n) ** -2) * (1 - np.exp(-x)) / x
    times = simulate(n=n, rate=2, duration_s=500_000, beta=beta, seed=7)
    assert estimate_from_times(times, window_s=window).n == pytest.approx(
        1 - dispersion**-0.5, abs=0.015 * (1 - n) + 0.002
    )
    assert len(times) == pytest.approx(10**6, abs=4 * 1000 / (1 - n))


def test_power_law_events_rescaled_by_the_untruncated_kernel_are_poisson():
    n, epsilon, tau0 = 0.8, 0.35, 0.5
    times = simulate(
        n=n,
        rate=1,
        duration_s=6000,
        kernel="power",
        epsilon=epsilon,
        tau0=tau0,
        burn_in_s=0,
        seed=3,
    )
    ages = np.maximum(times[:, None] - times, 0)
    integrated = (1 - n) * times + n * (1 - (1 + ages / tau0) ** -epsilon).sum(axis=1)
    assert stats.kstest(np.diff(integrated), "expon").pvalue > 0.01
    assert stats.kstest(np.diff(times) / np.diff(times).mean(), "expon").pvalue < 0.01


def test_a_seed_fixes_the_file_and_every_quote_moves_the_mid_on_the_grid(replay):
    command = (
        "simulate",
        "--kernel",
        "exp",
        "--n",
        0.5,
        "--beta",
        1,
        "--rate",
        5,
        "--duration",
        200,
        "-o",
        "-",
    )
    text = replay(*command, "--seed", 1).out
    assert text == replay(*command, "--seed", 1).out != replay(*command, "--seed", 2).out
    cents = np.array([[float(row["bid"]), float(row["ask"])] for row in rows(text)]) * 100
    assert np.allclose(cents, cents.round())
    assert (np.abs(np.diff(cents.round().sum(axis=1))) == 1).all()


def test_an_explosive_scenario_is_refused_with_the_reason(tmp_path):
    (tmp_path / "s.yaml").write_text(
        "duration_s: 60\nsymbols:\n  A:\n    phases:\n      - {n: 1.02, mu: 1}"
    )
    with pytest.raises(InputError, match=r"line 5.*explode"):
        load_scenario(tmp_path / "s.yaml")


def test_a_scenario_changes_mu_and_n_when_it_says(tmp_path):
    phases = (
        "[{n: 0.2, mu: 8}, {at: 20000, n: 0.8, mu: 8}, {at: 40000, n: 0, mu: 0, ramp: "
        "true}, {at: 50000, n: 0, mu: 10}]"
    )
    (tmp_path / "s.yaml").write_text(
        f"duration_s: 50001\nsymbols:\n  A: {{kernel: {{beta: 50}}, phases: {phases}}}"
    )
    scenario = load_scenario(tmp_path / "s.yaml")
    times = (np.concatenate([slab[1] for slab in scenario.quotes()]) - scenario.start_ns) / 1e9
    for start, n in ((0, 0.2), (20000, 0.8)):
        found = estimate_from_times(times, start_s=start, end_s=start + 20000)
        assert (found.n, found.mean / 10) == (
            pytest.approx(n, abs=0.04),
            pytest.approx(8 / (1 - n), rel=0.03),
        )
    assert np.histogram(times, [40000, 45000, 50000])[0] == pytest.approx([12500, 37500], rel=0.04)


def test_the_flash_crash_keeps_to_the_timeline_of_the_day():
    _, ts, bid, _ = map(np.concatenate, zip(*load_scenario("flash-crash").quotes(), strict=True))
    fall, halt, resume = (
        np.searchsorted(ts, parse_time(f"2010-05-06T{t}-04:00"))
        for t in ("14:41:00", "14:45:28", "14:45:33")
    )
    assert halt == resume
    assert bid[halt - 1] / bid[fall] < 0.95


def test_the_simulated_crash_pages_before_the_halt_and_is_labelled(replay):
    alerts = [
        row
        for row in rows(replay("analyze", "flash-crash", "--alerts", "-").out)
        if row["severity"] == "critical"
    ]
    assert "2010-05-06T18:32" < alerts[0]["start"] < "2010-05-06T18:45:28"
    assert "SIMULATED" in replay("analyze", "calm-day").out
