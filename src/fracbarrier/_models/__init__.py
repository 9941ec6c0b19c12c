"""Noises and the parts attached to them, and their reduction to one problem."""
