"""Speed and memory beside the peers. `python -m experiments.benchmarks` lists them."""
