"""Passes that check, prepare and add up rows."""
