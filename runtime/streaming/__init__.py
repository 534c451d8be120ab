"""Runs a method one partition of the areas at a time: from disk to disk, here or on a cluster."""
