"""The manual's generated pages and pictures."""
