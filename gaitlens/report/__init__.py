"""Figures, wording and HTML for people. Each report is also a view of the web page."""
