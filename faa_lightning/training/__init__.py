"""The Lightning side: modules, data, losses and callbacks."""

__all__: list[str] = []
