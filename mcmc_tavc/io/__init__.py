"""Reading draws from files.

`read` takes whole files, and `follow` takes a file that is still growing. Below them:

- `formats` tells a file's format from its content, and reads it.
- `programs` knows what the columns mean in the tables that each program writes.
- `table` turns a table's rows into chains.
- `text` turns bytes into lines, and lines into numbers.
"""
