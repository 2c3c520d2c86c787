"""What is predicted, and how it is learned and scored: a base, and a file for each kind of target."""
