"""Speed and memory beside the peers, and their growth. See docs/benchmark.md."""
