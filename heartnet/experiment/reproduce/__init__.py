"""Reproductions of published papers. Each paper's module rebuilds its main tables and tests its claim."""
