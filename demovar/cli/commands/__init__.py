"""One module per command, each with a function ``command`` that imports the library when it runs."""
