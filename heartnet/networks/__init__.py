"""Plain torch, without Lightning: networks, their augmentation, and the numerical methods that fit them."""
