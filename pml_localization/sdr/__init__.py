"""From the coherent IQ of a software-defined radio to snapshots."""
