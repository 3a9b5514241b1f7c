"""Typed, validated settings. Nothing here imports torch, so a bad key is refused at once."""
