"""MIDI to labelled audio: pick a piece, cut it, retime it, arrange it, synthesise it."""
