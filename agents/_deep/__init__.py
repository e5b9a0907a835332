"""The machinery of the deep agents. Importing anything here imports torch."""
