"""Contract, market and dynamics put together for the engines, and the features that describe the result."""
