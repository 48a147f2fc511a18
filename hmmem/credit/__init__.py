"""Hidden credit quality from spreads and ratings."""
