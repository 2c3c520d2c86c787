"""`heartnet analyse`: from a recording to its rate, its murmur and advice."""
