"""Many files or a table's rows -> a file of results: on all local cores or on a Dask cluster, and resumable."""
