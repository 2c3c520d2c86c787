"""What a Lightning fit is made of: the modules, the DataModule, and the Trainer with its processes and callbacks."""
