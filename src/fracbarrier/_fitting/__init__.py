"""Fitting to market data: H from a price history, and any model to an option chain."""
