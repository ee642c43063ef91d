import logging
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from hawkes_monitor import cli as monitor_cli
from hawkes_replay import cli as replay_cli
from support import browser as browsing
from support import layouts, servers

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _own_logging():
    """A command that runs in this process binds the log to that test's standard error."""
    yield
    for handler in logging.root.handlers[:]:
        if type(handler) is logging.StreamHandler:
            logging.root.removeHandler(handler)


@pytest.fixture
def start():
    """Start a server or a command; it is stopped when the test ends."""
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture(params=["mosquitto", "embedded"])
def broker(request, tmp_path, start):
    """A running Mosquitto, or None for the monitor's own broker."""
    return start(servers.Mosquitto(tmp_path)) if request.param == "mosquitto" else None


@pytest.fixture(params=["aiomqtt", "fast"])
def client(request):
    """Each value of `broker.client`."""
    return request.param


@pytest.fixture
def mosquitto(tmp_path, start):
    return start(servers.Mosquitto(tmp_path))


@pytest.fixture
def browser():
    with browsing.chromium() as opened:
        yield opened


def _runner(main, capsys):
    def run(*argv, code=0):
        try:
            found = main([str(arg) for arg in argv])
        except SystemExit as stop:
            found = stop.code
        said = capsys.readouterr()
        assert found == code, said.err
        return said

    return run


@pytest.fixture
def replay(capsys):
    """Run `hawkes-replay` in this process; give what it wrote."""
    return _runner(replay_cli.main, capsys)


@pytest.fixture
def monitor_command(capsys):
    return _runner(monitor_cli.main, capsys)


@pytest.fixture
def read(tmp_path, replay):
    """Save a file, and give what `analyze` says of it."""

    def run(content, *flags, name="q.csv", code=0):
        layouts.write(tmp_path, {name: content})
        return replay("analyze", tmp_path / name, "--blocks", "-", *flags, code=code)

    return run
