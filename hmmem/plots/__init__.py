"""Figures from plain tables. Nothing here knows of models, so any result can draw itself."""
