"""One feed under random names, orders, units, separators and decoys is right or refused."""

import random
from datetime import UTC

from hawkes_replay.cli import main
from support.layouts import ALL, assert_expected

SEEDS = 150
TIMES = [
    lambda q: q.iso,
    lambda q: q.ms,
    lambda q: q.ms * 1000,
    lambda q: q.ns,
    lambda q: f"{q.ms / 1000:.3f}",
    lambda q: q.at("%Y%m%d %H:%M:%S."),
    lambda q: q.at("%d.%m.%Y %H:%M:%S.", UTC),
]
CLOCKS = [
    lambda q: q.at("%H:%M:%S."),
    lambda q: q.at("%H%M%S"),
    lambda q: q.at("0D%H:%M:%S."),
    lambda q: f"{q.day_ms / 1000:.3f}",
    lambda q: q.day_ms,
]
SIDES = ["{}", "{} price", "best {}", "px {}", "{} px 1", "l1 {}", "{} rate 0", "top {} price"]
NONSENSE = ["alpha", "kolom", "zeta", "feld", "omega", "quux", "tau", "wert", "rho", "iks", "psi"]


def _decoys(chance):
    """Give, by name, functions of a quote and its row."""
    return {
        "bid size": lambda q, at: chance.randint(1, 900),
        "ask size": lambda q, at: chance.randint(1, 900),
        "row id": lambda q, at: 1_273_000_000 + at,
        "volume": lambda q, at: 11_000 + 3 * at,
        "last": lambda q, at: chance.choice([q.bid, q.ask]),
        "high": lambda q, at: max(own.ask for own in [*ALL[: at + 1 : 50], q]),
        "bid price 2": lambda q, at: f"{(q.cents[0] - chance.randint(1, 3)) / 100:.2f}",
        "spread": lambda q, at: f"{(q.cents[1] - q.cents[0]) / 100:.2f}",
        "recv time": lambda q, at: q.ns + chance.randint(2, 9) * 10**9 + 17,
        "expiry": lambda q, at: "2010-06-18",
        "cond": lambda q, at: chance.choice("RAB"),
        "tick": lambda q, at: "up" if sum(q.cents) > sum(ALL[at - 1].cents) else "down",
        "desk": lambda q, at: "north" if at < 500 else "south",
        "currency": lambda q, at: "USD",
    }


def _spelt(chance):
    join, case = (
        chance.choice(["", "_", " ", "-"]),
        chance.choice([str.lower, str.upper, str.title]),
    )
    return lambda name: join.join(map(case, name.split()))


def _file(seed):
    chance = random.Random(seed)
    side, time, clock = chance.choice(SIDES), chance.choice(TIMES), chance.choice(CLOCKS)
    columns = {
        side.format("bid"): lambda q, at: q.bid,
        side.format(chance.choice(["ask", "offer"])): lambda q, at: q.ask,
    }
    if chance.random() < 0.3:
        columns |= {"date": lambda q, at: "20100506", "time": lambda q, at: clock(q)}
    else:
        columns[chance.choice(["time", "ts", "date time", "event time"])] = lambda q, at: time(q)
    columns |= chance.sample(list(_decoys(chance).items()), chance.randint(0, 5))
    names = chance.sample(list(columns), len(columns))
    delimiter, spelt = chance.choice(",;\t|"), _spelt(chance)
    header = chance.choice([map(spelt, names)] * 3 + [chance.sample(NONSENSE, len(names)), []])
    mark = chance.choice(".,") if delimiter == ";" else "."

    def cell(name, q, at):
        text = str(columns[name](q, at))
        return text.replace(".", mark) if text.count(".") == 1 and ":" not in text else text

    body = [[cell(name, q, at) for name in names] for at, q in enumerate(ALL)]
    return "\n".join(map(delimiter.join, filter(None, [list(header), *body])))


def test_a_file_is_read_right_or_refused_and_never_wrong(tmp_path, capsys):
    read = 0
    for seed in range(SEEDS):
        (path := tmp_path / f"seed-{seed}.csv").write_text(_file(seed))
        code, said = main(["analyze", str(path), "--blocks", "-"]), capsys.readouterr()
        assert code in (0, 2), said.err
        if code == 0:
            read += 1
            assert_expected(said.out, because=said.err + path.read_text()[:300])
    assert read > 0.7 * SEEDS
