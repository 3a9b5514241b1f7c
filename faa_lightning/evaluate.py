"""`python -m faa_lightning.evaluate`: compare selectors on the same channels and backend."""

if __name__ == "__main__":
    from faa_lightning._commands.app import run_command
    from faa_lightning._commands.evaluate import evaluate

    run_command("evaluate", evaluate)
