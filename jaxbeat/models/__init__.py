"""Frames to activations: one family of networks to a file. Private."""
