"""Closed forms, as pure functions of what a problem amounts to at expiry."""
