"""The figures of the reports, as inline SVG."""
