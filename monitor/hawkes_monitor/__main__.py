"""`python -m hawkes_monitor`, by which a monitor runs slow work in another process."""

from hawkes_monitor.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
