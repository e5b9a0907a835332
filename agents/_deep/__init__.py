"""The machinery of `SB3Agent`. Importing anything here imports torch."""
