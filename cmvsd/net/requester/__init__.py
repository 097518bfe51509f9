"""Downloads from origins, over the uplink and nothing else."""
