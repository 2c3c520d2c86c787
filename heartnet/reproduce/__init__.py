"""One file per paper: its main tables, and a test of its claim."""
