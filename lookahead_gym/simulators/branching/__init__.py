"""The three ways to make a branch: a copy, the user's (save, restore), and replay."""
