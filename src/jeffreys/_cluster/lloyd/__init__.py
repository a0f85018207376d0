"""Lloyd's loop: assign the rows, update the centres, and know when to stop."""
