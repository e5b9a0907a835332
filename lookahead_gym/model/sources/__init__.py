"""`TabularMDP` arguments from the forms in which people have their models."""
