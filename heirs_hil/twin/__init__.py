"""The far side of the wires: an emulated board and instruments over one simulated world."""
