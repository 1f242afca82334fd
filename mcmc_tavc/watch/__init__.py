"""Judging the files of a sampler that is still running."""
