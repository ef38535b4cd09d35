"""Results on disk or in object storage: write, resume, open and query."""
