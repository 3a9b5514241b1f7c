"""The paper's experiments and ours, as stages that survive an interruption."""
