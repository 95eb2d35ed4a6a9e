"""The paper's tables and figures, the benchmarks and the comparison notebook."""
