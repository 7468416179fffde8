"""Intervals, predictions, tests, residuals, the bootstrap and studies. Private."""
