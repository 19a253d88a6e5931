"""One module for each vendor's export of an insole."""
