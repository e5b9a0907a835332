"""One file per problem family. Each function's docstring is its page in the manual."""
