"""A file of rows and a table model -> a file of predictions, a part at a time."""
