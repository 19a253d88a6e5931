"""Figures and HTML for people: the report, which is also the web page's view, and the validation page."""
