"""`hawkes-replay simulate`: write a scenario's quotes as CSV or Parquet."""

import argparse
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from hawkes_monitor.kit import notice
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.times import SECOND
from hawkes_replay.hawkes.kernels import Kernel
from hawkes_replay.hawkes.scenario import Market, Phase, Scenario, labelled, load_scenario
from hawkes_replay.progress import progress

_CODECS = {".gz": "gzip", ".zst": "zstd"}
_PROCESS_FLAGS = ("kernel", "n", "beta", "epsilon", "tau0", "rate", "duration", "symbols")


def _scenario(args: argparse.Namespace) -> Scenario:
    given = {flag: value for flag in _PROCESS_FLAGS if (value := getattr(args, flag)) is not None}
    if args.scenario and given:
        raise InputError(f"--{next(iter(given))} does not go with a scenario; set it in the file")
    if args.scenario:
        scenario = load_scenario(args.scenario)
    elif "n" not in given:
        raise InputError("name a scenario, or give --n (with --rate and --duration)")
    elif not 1 <= (count := given.get("symbols", 1)) <= 30_000:
        raise InputError(f"--symbols is {count}; allowed: 1 to 30000")
    else:
        shape = {name: given[name] for name in ("beta", "epsilon", "tau0") if name in given}
        kernel = Kernel(given.get("kernel", "exp"), **shape)
        market = Market((Phase(n=args.n, rate=given.get("rate", 10)),), kernel)
        names = [f"simulated-{number + 1}" for number in range(count)]
        scenario = Scenario(
            dict.fromkeys(names, market), given.get("duration", 3600), burn_in_s=args.burn_in
        )
    changes = {"seed": args.seed, "start": args.start, "burn_in_s": args.burn_in}
    return replace(scenario, **{key: value for key, value in changes.items() if value is not None})


def run(args: argparse.Namespace) -> None:
    scenario, path = _scenario(args), Path(args.output.lower())
    if args.output != "-" and ".csv" not in path.suffixes[-2:] and path.suffix != ".parquet":
        raise InputError(f"{args.output} must end in .csv, .csv.gz, .csv.zst or .parquet")
    names = pa.array([labelled(name) for name in scenario.symbols])
    named = bool(args.scenario) or len(names) > 1
    # A lone process has no symbol, so that --symbol can name it; a column still says what it is.
    label = ("symbol", pa.string()) if named else ("simulated", pa.bool_())
    schema = pa.schema(
        [
            ("timestamp", pa.timestamp("ns", "UTC")),
            ("bid", pa.float64()),
            ("ask", pa.float64()),
            label,
        ]
    )
    quotes = 0
    with ExitStack() as stack:
        if path.suffix == ".parquet":
            writer = pyarrow.parquet.ParquetWriter(args.output, schema)
        else:
            sink = sys.stdout.buffer
            if args.output != "-":
                sink = stack.enter_context(pa.output_stream(args.output, _CODECS.get(path.suffix)))
            sink.write(",".join(schema.names).encode() + b"\n")
            plain = not any(set(name) & set(',"') for name in scenario.symbols)
            options = pyarrow.csv.WriteOptions(
                include_header=False, quoting_style="none" if plain else "needed"
            )
            writer = pyarrow.csv.CSVWriter(sink, schema, write_options=options)
        stack.enter_context(writer)
        bar = stack.enter_context(progress("simulating", round(scenario.duration_s), "s"))
        for index, ts, bid, ask in scenario.quotes():
            labels = names.take(index) if named else np.ones(len(ts), bool)
            writer.write_table(pa.table([ts, bid, ask, labels], schema=schema))
            quotes += len(ts)
            bar.update(max((ts.max(initial=0) - scenario.start_ns) // SECOND - bar.n, 0))
    notice(f"wrote {quotes:,} simulated quotes (seed {scenario.seed}) to {args.output}")
