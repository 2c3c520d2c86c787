"""How heartnet drives a Lightning Trainer: hardware, processes, batches, callbacks and resuming."""
