"""The binary formats: Parquet, xlsx, MAT and C3D, and those that are only named in a refusal."""
