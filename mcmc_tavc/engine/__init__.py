"""Running a statistic over the selected draws, in memory or on Dask."""
