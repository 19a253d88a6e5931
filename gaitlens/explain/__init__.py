"""Rule firing, filter energy and Shapley values, and their wording."""
