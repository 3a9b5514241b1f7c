"""This checkout's speed against an earlier release's, with the same interpreter and in one run."""
