"""Activations to events. Pure functions with fixed shapes, written for one clip."""

from jaxbeat.decode.dbn import dbn_beats, track_dbn
from jaxbeat.decode.events import Events

__all__ = ["Events", "dbn_beats", "track_dbn"]
