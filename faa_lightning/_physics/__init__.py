"""The array, its circuit and its radiation."""
