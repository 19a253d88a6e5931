"""Finding the time and each foot's force by what the columns do, where their names do not settle it."""
