"""Port activation for fluid antenna arrays."""
