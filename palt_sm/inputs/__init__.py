"""Reading columns, formulas and arguments as users keep them. Private."""
