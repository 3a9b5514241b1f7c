"""EM-ZPA's network, which is trained on the objective itself. `_top_scores` turns its scores into masks."""
