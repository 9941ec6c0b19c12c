"""One numerical method each, with what it can price."""
