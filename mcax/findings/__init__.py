"""Findings and their verdicts, from a result or its archive."""
