"""What every door asks about a recording, from its reading to its progress: the one pipeline, and its results."""
