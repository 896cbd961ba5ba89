"""Speed beside the peers, scaling, and simulated coverage. See docs/benchmark.md."""
