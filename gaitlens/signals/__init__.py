"""A Recording -> strides -> measures. Nothing here knows of files."""
