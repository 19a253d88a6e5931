"""Loads a bundle and runs it: the one pipeline, and its result types."""
