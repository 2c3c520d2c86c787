"""What the commands do, from plain objects to a run directory."""
