"""From named fields to prices: checks, the choice of engine, results."""
