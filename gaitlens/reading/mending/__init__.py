"""Repairs to a track: clocks, lost samples, signs and resampling. Each says what it did."""
