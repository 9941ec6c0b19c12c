"""Surfaces of implied volatility.

`quotes` holds what the user gave, and `fx` makes that from an FX desk's quotes. `forwards` takes the
dividends out of them. `fit` finds the smooth surface nearest to them, trusting each as far as `noise` says,
under the `floors` that keep out `arbitrage`. `fitted` is the result, from which prices read their
volatilities.
"""
