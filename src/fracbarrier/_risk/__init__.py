"""Greeks, implied parameters, scenarios, comparisons and hedging."""
