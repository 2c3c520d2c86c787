"""What every layer shares: errors, stages, storage, files and the terminal."""
