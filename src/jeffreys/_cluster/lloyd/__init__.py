"""Lloyd's loop: assign the rows, update the centers, and know when to stop."""
