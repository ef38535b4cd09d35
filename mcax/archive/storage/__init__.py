"""Files, locks and zarr arrays, on a disk or in object storage."""
