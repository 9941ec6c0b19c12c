"""Compiled loops over plain arrays. They know no finance objects."""
