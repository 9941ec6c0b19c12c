"""Numerical methods. Each folder is one engine with its kernels, and declares itself in `__init__.py`."""
