"""One module per paper, each with `reproduce(record)`."""
