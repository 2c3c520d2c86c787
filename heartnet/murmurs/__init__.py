"""Finding and describing murmurs: what the network sees, what it learns from, and how its answers are pooled."""
