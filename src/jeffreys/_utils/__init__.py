"""Helpers that know nothing of histograms."""
