"""Data sets, splits by person, fitting a bundle, and evaluation."""
