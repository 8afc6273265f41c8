"""The seconds after a split: machines, voltages and frequency."""
