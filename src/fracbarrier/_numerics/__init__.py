"""Numerical building blocks that know no finance: special functions, random numbers, solvers, threads."""
