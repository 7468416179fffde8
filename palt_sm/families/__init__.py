"""Life distributions, with exact derivatives. Private."""
