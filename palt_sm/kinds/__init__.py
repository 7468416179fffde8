"""The kinds of test: each knows its parameters, conditions, counts and description. Private."""
