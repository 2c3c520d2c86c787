"""Which recordings are trained on, validated on and tested."""
