"""Benchmarks. `scripts/benchmark` runs them, and docs/performance.md holds their figures."""
