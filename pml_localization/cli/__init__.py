"""The `pml-localization` command: one file for each subcommand."""
