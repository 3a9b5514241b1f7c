"""`python -m faa_lightning.design`: make the designed and adaptive selectors."""

if __name__ == "__main__":
    from faa_lightning._commands.app import run_command
    from faa_lightning._commands.design import design

    run_command("design", design)
