"""`python -m faa_lightning.train`: train, validate and test IA-ZPA."""

if __name__ == "__main__":
    from faa_lightning._commands.app import run_command
    from faa_lightning._commands.train import train

    run_command("train", train)
