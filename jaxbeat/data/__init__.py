"""Labelled music for training: finding it, caching it, cropping and augmenting it. Private."""
