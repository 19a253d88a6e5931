"""Data sets -> a bundle, split by person; and editing a bundle's rules."""
