"""A new exchange is one file here, whose VENUES name it for the command line."""

from importlib import import_module
from pkgutil import iter_modules

from hawkes_replay.bridge.venue import Venue

VENUES: dict[str, Venue] = {
    name: venue
    for module in iter_modules(__path__)
    for name, venue in import_module(f"{__name__}.{module.name}").VENUES.items()
}
