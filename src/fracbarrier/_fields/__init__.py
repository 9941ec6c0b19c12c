"""Errors, field declarations and checked values: what every other layer shares."""
