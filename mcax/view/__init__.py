"""Figures, the browser app and the report."""
