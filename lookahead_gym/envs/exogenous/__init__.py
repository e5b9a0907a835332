"""The single and the vector environment of an `ExogenousMDP`."""
