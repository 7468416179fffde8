"""Stress histories, life, the likelihood and its maximum, on arrays with a batch axis. Private."""
