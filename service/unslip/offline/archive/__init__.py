"""Repair every log in a tree of folders, on this machine's cores or on a Dask cluster."""
