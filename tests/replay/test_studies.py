import numpy as np
import pytest

from hawkes_monitor import InputError
from hawkes_replay import fit_exponential, reflexivity, scan, simulate
from hawkes_replay.hawkes import theory
from support.feeds import T0, S, hawkes, rows, write_events

DAY = 86400


def test_theory_gives_the_published_values():
    assert theory.exponential([0.25, 0.5, 0.75, 0.9, 0.95], 1, 20) == pytest.approx(
        [0.2388, 0.4801, 0.7229, 0.8678, 0.9177], abs=1e-4
    )
    assert 1 - theory.power_law(0.99, 0.35, 1, 10.0 ** np.arange(1, 6)) == pytest.approx(
        [0.494, 0.247, 0.121, 0.0616, 0.0340], rel=0.005
    )


def test_the_three_simulation_figures_agree_with_theory(tmp_path, replay):
    replay("study", "-o", tmp_path, "--runs", 30)
    for name in ("varying-n", "varying-window"):
        for row in rows((tmp_path / f"{name}.csv").read_text()):
            assert float(row["estimate"]) == pytest.approx(
                float(row["theory"]), abs=4 * float(row["standard_error"])
            ), row
    power = [
        row
        for row in rows((tmp_path / "power-law.csv").read_text())
        if 10 <= float(row["window_s"]) <= 1e4
    ]
    assert [1 - float(row["estimate"]) for row in power] == pytest.approx(
        [1 - float(row["theory"]) for row in power], rel=0.05
    )
    assert (tmp_path / "simulations.png").read_bytes()[:4] == b"\x89PNG"


def test_all_three_variances_follow_theory_and_the_advice_finds_the_plateau():
    found = scan(simulate(n=0.6, rate=2, duration_s=300_000, seed=1))
    near = found.window_s <= 200
    expected = theory.exponential(0.6, 1, found.window_s[near])
    for values in (found.n, found.n_overlapping, found.n_random):
        assert values[near] == pytest.approx(expected, abs=0.02)
    assert np.mean((found.n_low[near] < expected) & (expected < found.n_high[near])) > 0.5
    assert 10 <= found.advised_window_s <= 200
    assert "levels off" in found.advice
    assert found.exponent < -0.15 < -0.05 < found.exponent_above


def test_a_power_law_gives_its_exponent_and_no_plateau():
    times = simulate(n=0.99, rate=1, duration_s=5e6, kernel="power", seed=2)
    found = scan(times, [10, 30, 100, 300, 1000, 3000], spans_s=[[0, 5e6]])
    assert found.exponent == pytest.approx(-0.305, abs=0.02)
    assert found.break_s is None
    assert "does not level off" in found.advice


def sessions(days):
    """Poisson events from 09:00 to 15:00, three times as busy at either end as at noon."""
    random = np.random.default_rng(1)
    times = np.sort(random.uniform(0, days * DAY, 3 * days * DAY))
    hour = times % DAY // 300 / 12
    return times[
        (np.abs(hour - 11.99) < 3)
        & (random.random(len(times)) < (1 + 2 * ((hour - 12) / 3) ** 2) / 3)
    ]


def test_stitching_and_detrending_remove_what_nights_and_the_time_of_day_add():
    times = sessions(40)
    whole = {"spans_s": [[0, 40 * DAY]]}
    assert scan(times, [100], **whole).n[0] > 0.85
    assert (
        0.6
        < scan(times, [100], **whole, drop_empty=True).n[0]
        == pytest.approx(scan(times, [100]).n[0], abs=0.01)
    )
    detrended = scan(times, [100], detrend=True)
    assert [detrended.n[0], detrended.n_overlapping[0], detrended.n_random[0]] == pytest.approx(
        [0] * 3, abs=0.03
    )


def test_too_little_data_for_a_scan_is_refused():
    with pytest.raises(InputError, match="5 or more days"):
        scan(sessions(2), detrend=True)
    with pytest.raises(InputError, match=r"windows from 0\.0001 to"):
        scan(sessions(1), [50_000])


def test_when_a_market_speeds_up_the_estimate_rises_at_fixed_w_and_is_level_at_shrinking_w():
    starts = (
        np.arange("2000-01", "2006-01", 2, "datetime64[M]").astype("datetime64[s]").astype(float)
    )
    times, spans = [], [[start, start + 4 * DAY] for start in starts]
    for index, start in enumerate(starts):
        pace = 2 ** (index / 9)
        times.append(
            start
            + simulate(n=0.8, rate=0.2 * pace, beta=0.05 * pace, duration_s=4 * DAY, seed=index)
        )
    found = reflexivity(np.concatenate(times), spans_s=spans)
    medians, shrinking = np.array([[m.median, m.n_shrinking] for m in found]).T
    assert (np.diff(medians[::6]) > 0).all()
    assert medians[-1] - medians[0] > 0.25
    assert shrinking == pytest.approx(theory.exponential(0.8, 0.05, 30), abs=0.04)
    assert found[9].shrinking_window_s == pytest.approx(15, rel=0.01)
    assert found[0].periods == 4 * 96


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("n", "beta"), [(0.3, 1), (0.6, 10), (0.85, 2)])
def test_the_likelihood_fit_agrees_with_the_hawkes_package(n, beta):
    import Hawkes

    times = simulate(n=n, rate=10, duration_s=600, beta=beta, seed=4)
    peer = Hawkes.estimator().set_kernel("exp").set_baseline("const")
    peer.fit(times, [0, 600])
    assert fit_exponential(times, start_s=0, end_s=600).n == pytest.approx(
        peer.para["alpha"], abs=0.005
    )


def test_randomising_within_the_resolution_undoes_rounded_stamps():
    times = simulate(n=0.6, rate=2, duration_s=20_000, beta=0.2, seed=1)
    exact = fit_exponential(times, start_s=0, end_s=20_000)
    found = fit_exponential(np.floor(times), start_s=0, end_s=20_000, resolution_s=1)
    assert (found.n, found.beta) == pytest.approx((exact.n, exact.beta), abs=0.02)


def test_the_commands_give_what_the_functions_give(tmp_path, replay):
    ts = hawkes(4 * 3600, n=0.6, rate=2)
    path, seconds = write_events(tmp_path / "events.csv", ts), ts / S
    (row,) = rows(
        replay("scan", path, "--windows", 20, "-o", "-", "--figure", tmp_path / "s.svg").out
    )
    assert float(row["n"]) == pytest.approx(scan(seconds, [20]).n[0], abs=1e-3)
    (row,) = rows(replay("years", path, "-o", "-", "--figure", tmp_path / "y.png").out)
    assert float(row["median"]) == pytest.approx(reflexivity(seconds)[0].median, abs=1e-3)
    second = rows(
        replay("analyze", path, "--fit-resolution", 0, "--to", "14:30", "--blocks", "-").out
    )[1]
    assert float(second["fit_n"]) == pytest.approx(
        fit_exponential((ts - T0) / S, start_s=600, end_s=1200).n, abs=1e-3
    )
