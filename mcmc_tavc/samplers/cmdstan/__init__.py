"""The adapter for CmdStan."""
