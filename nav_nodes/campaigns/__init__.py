"""Many runs, on a Dask cluster, and their statistics."""
