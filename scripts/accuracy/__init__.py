"""How well models and packages segment real data."""
