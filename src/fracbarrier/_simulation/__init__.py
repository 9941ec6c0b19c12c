"""Exact paths of the noises, and of the models that they drive."""
