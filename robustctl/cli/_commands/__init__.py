"""One module per command, each with a function ``command`` that imports what it needs when called."""
