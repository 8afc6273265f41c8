"""What an evaluation is a function of: the network, its snapshots and the limits."""
