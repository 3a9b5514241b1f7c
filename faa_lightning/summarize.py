"""`python -m faa_lightning.summarize`: mean and spread over the seeds of a multirun."""

if __name__ == "__main__":
    from faa_lightning._commands.app import run_command
    from faa_lightning._commands.summarize import summarize

    run_command("summarize", summarize)
