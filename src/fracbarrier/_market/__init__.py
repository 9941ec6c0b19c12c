"""Spot, curves and dates."""
