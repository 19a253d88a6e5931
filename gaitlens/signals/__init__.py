"""Signals -> strides and measures; quality checks; simulated walks. Nothing here knows of files."""
