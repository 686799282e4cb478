"""One file for each command. Those in this folder work on files alone."""
