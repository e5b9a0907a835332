"""From a study to its results folder and its report."""
