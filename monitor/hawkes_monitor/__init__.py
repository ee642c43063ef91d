"""Live monitor of market self-excitation. The names here are the whole public API."""

from hawkes_monitor.config import Config, load_config
from hawkes_monitor.engine.engine import Engine
from hawkes_monitor.engine.incidents.judging import find_incidents
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.incidents import Incident
from hawkes_monitor.model.records import Alert, Block
from hawkes_monitor.stats.estimator import Estimate, estimate_from_counts, estimate_from_times

__all__ = [
    "Alert",
    "Block",
    "Config",
    "Engine",
    "Estimate",
    "Incident",
    "InputError",
    "estimate_from_counts",
    "estimate_from_times",
    "find_incidents",
    "load_config",
]
