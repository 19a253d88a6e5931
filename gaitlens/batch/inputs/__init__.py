"""What a job was given -> the recordings to score: files, folders, globs, zips and lists."""
