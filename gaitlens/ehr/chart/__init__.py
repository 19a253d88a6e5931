"""A patient's record: the searches for its recordings, and whether we hold the newest."""
