"""What can be wrong with a run, one problem a file.

Each file holds a problem's name, thresholds, wording and advice. Its ``find`` looks at stored
draws. Its ``find_in_sums``, if it has one, does the same for a monitor that keeps no draws.
`search` puts the detectors in order, and is what the verdict, `summary` and `diagnose` ask.
"""
