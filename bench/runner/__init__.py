"""The benchmark runner. docs/benchmarks.md gives the method."""
