"""From the files and flags of a command to a built model and its properties."""
