"""What both commands do around their work: errors become one line and an exit code."""

import argparse
import gc
import io
import os
import sys

from threadpoolctl import threadpool_limits

from hawkes_monitor.model.errors import InputError


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # slow to import

        print(parser.prog, version("hawkes-monitor"))
        parser.exit()


def new_parser(name: str, description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=name, description=description)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    return parser


def run(parser: argparse.ArgumentParser, argv: list[str] | None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(encoding="utf-8")  # results are the same in any locale
    args = parser.parse_args(argv)
    args.command_line = [parser.prog, *(sys.argv[1:] if argv is None else argv)]
    # The matrices are small, and a second BLAS thread only spins beside the first.
    threadpool_limits(1, "blas")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for worker processes
    # Records come by the ten thousand and hold no cycles; searching them takes a tenth of the time.
    gc.set_threshold(20_000)
    try:
        code = int(args.action(args) or 0)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        problem = f"{error.filename}: {error.strerror}" if named else error  # type: ignore[union-attr]
        print(f"{parser.prog}: error: {problem}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return code


def notice(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
