"""Reading, checking, resampling and filtering."""
