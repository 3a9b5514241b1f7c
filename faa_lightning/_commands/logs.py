"""The terminal's log format."""

import logging


class TerminalFormatter(logging.Formatter):
    """The bare message, with the level in front where it matters."""

    def format(self, record: logging.LogRecord) -> str:
        message = super().format(record)
        return message if record.levelno < logging.WARNING else f"{record.levelname.capitalize()}: {message}"
