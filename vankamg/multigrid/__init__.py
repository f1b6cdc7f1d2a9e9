"""What all kinds of level share: their protocol, the cycles, line solves and null spaces."""
