"""The local page of `heartnet serve`."""
