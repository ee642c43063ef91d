"""Run independent tasks in this process, on local cores or on a Dask cluster."""

import multiprocessing
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from hawkes_monitor.model.errors import InputError
from hawkes_replay.progress import progress

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Workers:
    folder: Path  # for working files; every worker can reach it
    count: int = 1
    executor: Executor | None = None

    def map(self, task: Callable[[T], R], items: Sequence[T], doing: str, unit: str) -> Iterator[R]:
        """Give the results in the order of the items, so that they never depend on the workers."""
        with progress(doing, len(items), unit, hidden=len(items) == 1) as bar:
            for result in (self.executor.map if self.executor else map)(task, items):
                bar.update()
                yield result


@contextmanager
def start(
    jobs: int = 1, scheduler: str | None = None, work_dir: str | None = None
) -> Iterator[Workers]:
    with ExitStack() as stack:
        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix="hawkes-", dir=work_dir))
        ).absolute()
        if scheduler:
            yield _on_dask(scheduler, folder, stack)
        elif jobs > 1:
            pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
            stack.callback(pool.shutdown, cancel_futures=True)
            yield Workers(folder, jobs, pool)
        else:
            yield Workers(folder)


def _on_dask(scheduler: str, folder: Path, stack: ExitStack) -> Workers:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs the extra: pip install ".[cluster]"') from None
    try:
        client = stack.enter_context(Client(scheduler, timeout=10))
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    if not all(client.run(folder.is_dir).values()):
        raise InputError(f"some workers cannot reach {folder.parent}. Pass a shared --work-dir.")
    return Workers(folder, max(sum(client.nthreads().values()), 2), client.get_executor(pure=False))
