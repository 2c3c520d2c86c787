"""heartnet's own LightningModules, which `heartnet.lightning` offers to users."""
