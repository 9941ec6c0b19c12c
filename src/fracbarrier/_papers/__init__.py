"""The five papers, worked through."""
