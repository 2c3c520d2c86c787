"""Reducers: scaling, selection and projection, fitted on training data only."""
