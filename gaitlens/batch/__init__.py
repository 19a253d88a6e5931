"""Many files, one row each: on all local cores or on a Dask cluster, and resumable."""
