"""The work behind the longer subcommands."""
