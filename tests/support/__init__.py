"""What tests and benchmarks share: real servers, feeds, and a plain reference calculation."""

import os
import shutil
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SAMPLES = Path(os.environ.get("HAWKES_SAMPLES", ROOT.parent / "shared" / "data"))

needs_samples = pytest.mark.skipif(
    not SAMPLES.is_dir(), reason="real quotes are vendors' data; set HAWKES_SAMPLES to their folder"
)


def program(name):
    """Find a system program. Where CI asks for all of them, a missing one fails the test."""
    if found := shutil.which(name) or shutil.which(name, path="/usr/sbin"):
        return found
    stop = pytest.fail if os.environ.get("HAWKES_NO_SKIPS") else pytest.skip
    return stop(f"{name} is not installed; .ci/run lists the Debian packages")


def until(condition, seconds=60):
    """Wait for a true value and give it. A server that is not up yet counts as false."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if value := condition():
                return value
        except OSError as error:
            value = error
        assert time.monotonic() < deadline, f"still {value!r} after {seconds} s"
        time.sleep(0.05)
