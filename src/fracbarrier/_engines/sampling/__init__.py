"""The parts of the `monte-carlo` engine."""
