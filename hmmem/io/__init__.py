"""Tables in, models and results out."""
