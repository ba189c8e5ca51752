"""Many captures into one table and a report for each, on local cores or a Dask cluster."""
