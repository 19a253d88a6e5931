"""Measures what training does: folds, the papers' protocols, and the validation page."""
