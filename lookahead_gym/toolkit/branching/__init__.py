"""`Branches`: one way to step through each kind of window."""
