"""Where work runs: local processes, a Dask cluster, or any executor."""
