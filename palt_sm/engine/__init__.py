"""Exposure, likelihood and solver, on arrays with a leading batch axis. Private."""
