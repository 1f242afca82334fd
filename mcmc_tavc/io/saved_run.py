"""The folder that ``checkpoint=`` writes. docs/stored.md defines the format.

The header says what a record holds, and is written once. Each save appends records to the draws,
and then replaces the state. Only the records that the state counts belong to the run.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.data.label_json import as_json_value, labels_from_json, labels_to_json
from mcmc_tavc.io.errors import MIB, FileContentError, bad_content, damaged

FORMAT = "mcmc-tavc run"
FORMAT_VERSION = 1

HEADER_FILE = "run.json"
DRAWS_FILE = "draws.bin"
STATE_FILE = "state.npz"
LOCK_FILE = "run.lock"
# Until there are draws, this has the form of a state, and holds the tuning so far.
TUNING_FILE = "tuning.npz"

# A record can hold booleans, integers, and real or complex numbers.
STORABLE_KINDS = "biufc"
BYTES_PER_READ = 16 * MIB


@dataclass(frozen=True)
class SavedVariable:
    """A variable or a statistic. ``dims`` and ``shape`` are those of one draw of one chain."""

    group: str
    name: Hashable
    dtype: str
    dims: list[Hashable]
    shape: list[int]


@dataclass(frozen=True)
class Header:
    """What each record holds. ``coords`` has the labels of each dimension, as JSON."""

    chains: int
    variables: list[SavedVariable]
    coords: list[tuple[Hashable, dict[str, Any]]]

    @classmethod
    def of_groups(cls, groups: Mapping[str, xr.Dataset], chains: int) -> "Header":
        """Describe the numeric variables (chain, draw, ...) of these groups."""
        variables = []
        coords: dict[Hashable, dict[str, Any]] = {}
        for group_name, group in groups.items():
            for name, array in group.data_vars.items():
                if array.dims[:2] != ("chain", "draw") or array.dtype.kind not in STORABLE_KINDS:
                    continue
                dims = list(array.dims[2:])
                dtype = array.dtype.newbyteorder("<").str
                variables.append(SavedVariable(group_name, name, dtype, dims, [*array.shape[2:]]))
                coords |= {dim: labels_to_json(group[dim]) for dim in dims if dim in group.coords}
        return cls(chains, variables, list(coords.items()))

    @cached_property
    def record_type(self) -> np.dtype[np.void]:
        """The draw's number, and then an array (chain, ...) for each variable, named by index."""
        fields: list[Any] = [("draw", "<i8")]
        for index, variable in enumerate(self.variables):
            if np.dtype(variable.dtype).kind not in STORABLE_KINDS:
                raise ValueError(f"{variable.name!r} does not hold numbers")
            fields.append((str(index), variable.dtype, (self.chains, *variable.shape)))
        return np.dtype(fields)

    def encode(self) -> bytes:
        """Give the content of the header's file."""
        content = {"format": FORMAT, "format_version": FORMAT_VERSION, **asdict(self)}
        return json.dumps(content, default=as_json_value).encode()

    def groups(self, records: NDArray[np.void]) -> dict[str, xr.Dataset]:
        """Arrange records as the groups of a result."""
        labels = {dim: labels_from_json(entry) for dim, entry in self.coords}
        labels |= {"chain": np.arange(self.chains), "draw": records["draw"].copy()}
        arrays: dict[str, dict[Hashable, xr.Variable]] = {}
        for index, variable in enumerate(self.variables):
            values = records[str(index)].swapaxes(0, 1).copy()
            dims = ("chain", "draw", *variable.dims)
            arrays.setdefault(variable.group, {})[variable.name] = xr.Variable(dims, values)
        groups = {}
        for name, own_arrays in arrays.items():
            used_dims = {dim for array in own_arrays.values() for dim in array.dims}
            coords = {dim: (dim, own) for dim, own in labels.items() if dim in used_dims}
            groups[name] = xr.Dataset(own_arrays, coords)
        return groups


@dataclass(frozen=True)
class SavedState:
    """What the last save committed.

    Attributes
    ----------
    header_checksum, draws_checksum : int
        The CRC-32 of the header's file, and of the first ``records`` records.
    records : int
        The number of records that belong to the run.
    stride : int
        The run keeps only the draws whose number is a multiple of this.
    groups : dict of Dataset
        The other groups that the run needs to go on, such as the sampler's state.
    """

    header_checksum: int = 0
    draws_checksum: int = 0
    records: int = 0
    stride: int = 1
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)

    def encode(self) -> bytes:
        """Give the content of the state's file: numbered arrays, and JSON that describes them."""
        arrays: dict[str, Any] = {}
        groups = {}
        for group_name, group in self.groups.items():
            variables = []
            for name, variable in group.variables.items():
                key = str(len(arrays))
                arrays[key] = variable.values
                variables.append([name, variable.dims, variable.attrs, key])
            groups[group_name] = {"attrs": group.attrs, "variables": variables}
        description = json.dumps(vars(self) | {"groups": groups}, default=as_json_value)
        arrays["description"] = np.frombuffer(description.encode(), np.uint8)
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        return buffer.getvalue()


@dataclass(frozen=True)
class SavedRun:
    """A folder's content. ``groups`` has the draws, and the groups of the ``state``."""

    header: Header
    state: SavedState
    groups: dict[str, xr.Dataset]


def is_saved_run(folder: Path) -> bool:
    """Tell whether a folder has any file of a saved run."""
    names = (HEADER_FILE, DRAWS_FILE, STATE_FILE, LOCK_FILE)
    return any((folder / name).is_file() for name in names)


def read_saved_run(folder: Path) -> SavedRun | None:
    """Read and verify a folder, which may be in use. Give None if it has no draws yet."""
    try:
        return _read(folder)
    except FileContentError:
        # The run may have replaced its draws while we read them, as it does when it tunes again.
        return _read(folder)


def _read(folder: Path) -> SavedRun | None:
    # The files are created in the order header, state, draws. So look in the opposite order.
    has_draws = (folder / DRAWS_FILE).exists()
    has_state = (folder / STATE_FILE).exists()
    if not (has_draws or has_state or (folder / HEADER_FILE).exists()):
        return None
    header, header_checksum = _read_header(folder / HEADER_FILE)
    if not (has_draws or has_state):
        return None
    state = read_state(folder / STATE_FILE)
    if state.records == 0:
        return None
    if header_checksum != state.header_checksum:
        raise bad_content(folder / HEADER_FILE, None, "it is damaged, or belongs to another run")
    with _reporting_damage(folder / DRAWS_FILE):
        groups = header.groups(_read_records(folder / DRAWS_FILE, header.record_type, state))
    return SavedRun(header, state, groups | dict(state.groups))


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileContentError, PermissionError):
        raise
    except FileNotFoundError:
        raise bad_content(path, None, "this part of the saved run is missing") from None
    except (
        *(OSError, EOFError, ValueError, LookupError, TypeError, AttributeError),
        *(RuntimeError, zipfile.BadZipFile),
    ) as error:
        raise damaged(path, error) from error


def _read_header(path: Path) -> tuple[Header, int]:
    """Give the header, and the checksum of its file."""
    with _reporting_damage(path):
        content = path.read_bytes()
        fields = json.loads(content)
        if not isinstance(fields, dict) or fields.get("format") != FORMAT:
            raise bad_content(path, None, "it was not written by checkpoint=")
        if fields["format_version"] > FORMAT_VERSION:
            cause = (
                f"it has format version {fields['format_version']}, newer than the "
                f"{FORMAT_VERSION} that this release reads. Upgrade mcmc-tavc"
            )
            raise bad_content(path, None, cause)
        variables = [SavedVariable(**variable) for variable in fields["variables"]]
        return Header(fields["chains"], variables, fields["coords"]), zlib.crc32(content)


def read_state(path: Path) -> SavedState:
    """Read and verify a file that `SavedState.encode` has made."""
    # A ZIP file has a checksum for each member, which reading it verifies.
    with _reporting_damage(path), zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
        if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
            raise ValueError("it is compressed")

        def array(key: str) -> NDArray[Any]:
            return np.load(io.BytesIO(archive.read(f"{key}.npy")), allow_pickle=False)

        fields = json.loads(array("description").tobytes())
        groups = {}
        for group_name, group in fields.pop("groups").items():
            variables = {
                name: (dims, array(key), attrs) for name, dims, attrs, key in group["variables"]
            }
            groups[group_name] = xr.Dataset(variables, attrs=group["attrs"])
        return SavedState(**fields, groups=groups)


def _read_records(path: Path, record_type: np.dtype[np.void], state: SavedState) -> NDArray[Any]:
    """Read the committed records, without those that a later thinning has dropped."""
    if path.stat().st_size < state.records * record_type.itemsize:
        raise ValueError(f"it should hold {state.records:,} draws")
    records_per_read = max(BYTES_PER_READ // record_type.itemsize, 1)
    parts = []
    checksum = 0
    with path.open("rb") as file:
        for start in range(0, state.records, records_per_read):
            count = min(records_per_read, state.records - start)
            content = file.read(count * record_type.itemsize)
            checksum = zlib.crc32(content, checksum)
            records = np.frombuffer(content, record_type)
            parts.append(records[records["draw"] % state.stride == 0])
    if checksum != state.draws_checksum:
        raise ValueError("its checksum is wrong")
    return np.concatenate(parts)
