"""Bytes -> named columns -> a recording. Nothing here knows of strides."""
