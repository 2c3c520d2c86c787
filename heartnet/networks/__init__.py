"""Plain torch: networks, their augmentation, and the numerical methods that fit them. Nothing here knows Lightning."""
