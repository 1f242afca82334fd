"""What can be wrong with a run, one problem a file."""
