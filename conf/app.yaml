# Run folders and logging, for every command.
hydra:
  run:
    dir: outputs/${hydra.job.config_name}/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/${hydra.job.config_name}/${now:%Y-%m-%d_%H-%M-%S_%f}_sweep
    subdir: ${hydra.job.num}
  job:
    name: ${hydra.job.config_name}
    chdir: false
  help:
    template: |
      ${hydra.help.header}

      Set a key as KEY=VALUE, and sweep it with -m KEY=A,B. Groups:

      $APP_CONFIG_GROUPS
      Keys and their values:

      $CONFIG
  job_logging:
    formatters:
      terminal:
        (): faa_lightning._commands.logs.TerminalFormatter
    handlers:
      console:
        formatter: terminal
        stream: ext://sys.stderr
      file:
        encoding: utf-8
    root:
      level: WARNING
    loggers:
      faa_lightning:
        level: INFO
