"""Runs a bundle on a recording: the one pipeline, what may be asked of it, and its result types."""
