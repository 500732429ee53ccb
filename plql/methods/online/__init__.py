"""Methods that learn a road from nothing, each drive once, from what vehicles measured."""
