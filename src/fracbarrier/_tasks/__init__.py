"""What the commands do. A command prints the result, and the Python call of the same name returns it."""
