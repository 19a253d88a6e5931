"""Measures what training does: folds, outside cohorts, the papers' protocols and the validation page."""
