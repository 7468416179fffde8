"""Censoring schemes, plans, simulation, expected information and optimal plans. Private."""
