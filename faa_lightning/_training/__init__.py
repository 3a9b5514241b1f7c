"""The Lightning side: modules, data, losses and callbacks."""
