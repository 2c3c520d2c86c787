"""Lightning modules, optimisers and the trainer. Models import this only when they train."""
