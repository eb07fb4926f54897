"""Metrics, the report and benchmarks."""
