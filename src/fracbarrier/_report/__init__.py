"""Plots, and the page on a book."""
