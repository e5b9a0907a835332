"""One file a problem family. Each function's docstring is its page in the manual."""
