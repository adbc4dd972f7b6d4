"""The names that users type. Nothing heavy is imported here, so the help is quick."""
