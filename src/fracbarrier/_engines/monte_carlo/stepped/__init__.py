"""Simulation where the volatility depends on the path, so that time must be taken in steps.

`grid` lays out the steps, `noise` draws the Brownian motions, and `variance` moves the volatility, or
`rough` does with its `memory`. `walk` builds the price from those, and `payoffs` pays the trades, with
`wedge` under rough Heston. Every path is walked on three nested
grids with the same noise, and in `estimate` their differences measure the bias of the steps. `sampler` joins
the parts for `family`.
"""
