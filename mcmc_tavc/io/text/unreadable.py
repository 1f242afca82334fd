"""Files that we cannot read, but can recognise, so that the user is told what to do."""

import re
from pathlib import Path

from mcmc_tavc.io.errors import bad_content

_SAVE_AS_CSV = "save the table as CSV"
_UNPACK = "unpack it first"
_FROM_R = "in R, save the draws with write.csv(posterior::as_draws_df(fit), 'draws.csv')"

# The first bytes after any unpacking, what they show the file to be, and the advice.
_KNOWN_FILES = (
    (
        rb"\x80[\x02-\x05]",
        "a pickle, which could run any code, so it is never loaded",
        "save it as netCDF",
    ),
    (rb"[XB]\n\x00\x00\x00[\x02\x03]", "an R object (.rds)", _FROM_R),
    (rb"RD[ABX][23]\n", "an R workspace (.RData)", _FROM_R),
    (rb"7JL[\x00-\x1f]", "a serialised Julia object", "in Julia, save it with CSV.write"),
    (rb"HDF5-based Julia", "a JLD2 file", "in Julia, save the draws with CSV.write"),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", "in MATLAB, save the draws with writematrix"),
    (rb"\xd0\xcf\x11\xe0", "an old Excel workbook", _SAVE_AS_CSV),
    (rb"SIMPLE  = ", "a FITS file", _SAVE_AS_CSV),
    (rb"SQLite format 3", "an SQLite database", _SAVE_AS_CSV),
    (rb"ARROW1\x00", "a Feather file", "pass pandas.read_feather(path), or save it as Parquet"),
    (rb"%PDF-", "a PDF document", "give the files that the sampler wrote"),
    (rb"(?i)\s*#NEXUS\s", "a NEXUS file of trees or data", "give the run's .log or .p files"),
    (
        rb"(?i)\s*<(?:\?xml|!doctype|html)",
        "XML or a web page",
        "give the files that the sampler wrote",
    ),
    (rb"version https://git-lfs", "a pointer of Git LFS", "fetch its content with git lfs pull"),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7-Zip or RAR archive", _UNPACK),
    (rb"(?s).{257}ustar[\x00 ]", "a tar archive", _UNPACK),
    # These formats are read, but reach this point if they are compressed or come through a pipe.
    (
        rb"\x89HDF|CDF[\x01\x02]|\x93NUMPY",
        "netCDF, HDF5 or NumPy's format",
        "give it as a plain file, not compressed",
    ),
)


def refuse_known_file(path: Path, start: bytes) -> None:
    """Raise if the first bytes show that a file is not a table in text."""
    for signature, kind, advice in _KNOWN_FILES:
        if re.match(signature, start):
            raise bad_content(path, None, f"it is {kind}; {advice}")
