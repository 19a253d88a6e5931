"""Bytes -> a Recording: tables, vendors' formats and clocks. Nothing here knows of strides."""
