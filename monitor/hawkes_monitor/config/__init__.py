"""Settings: what can be set, and how YAML becomes them."""

from hawkes_monitor.config.load import load_config
from hawkes_monitor.config.schema import Config

__all__ = ["Config", "load_config"]
