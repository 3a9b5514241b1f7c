"""`python -m faa_lightning.reproduce`: the paper's tables and figures, and ours beside them."""

if __name__ == "__main__":
    from faa_lightning._commands.app import run_command
    from faa_lightning._commands.reproduce import reproduce

    run_command("reproduce", reproduce)
