"""Benchmarks and studies. `python -m benchmarks --help` lists them."""
