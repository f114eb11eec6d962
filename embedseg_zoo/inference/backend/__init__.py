"""Run the network: on this process's device, averaged over flips, or on a Dask cluster."""
