"""Progress bars, on standard error. A log gets one line every ten seconds at most."""

import sys
from typing import NoReturn

from tqdm import tqdm


def progress(doing: str, total: int | None, unit: str, *, hidden: bool = False) -> "tqdm[NoReturn]":
    pause = 0.2 if sys.stderr.isatty() else 10
    return tqdm(
        desc=doing, total=total, unit=f" {unit}", unit_scale=total is None or total > 9999,
        leave=False, delay=min(5 * pause, 3), mininterval=pause, disable=hidden,
    )  # fmt: skip
