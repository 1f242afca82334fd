"""What advice tells the user to type, which differs between Python and the command line."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Terms:
    """The caller's own names for what advice mentions. The defaults are those of Python.

    Attributes
    ----------
    selector, keep, max_divergent : str
        The arguments that leave variables out, limit the kept draws, and limit the divergences.
    diagnose : str
        The call that explains a run's problems.
    drop_burn_in : str
        A sentence on how to drop the first draws, in which ``{cut}`` stands for their number.
    restart_without_burn_in : str
        A sentence on what to do about burn-in if the draws have not been kept.
    """

    selector: str = "var_names"
    keep: str = "keep"
    max_divergent: str = "max_divergent"
    diagnose: str = "mt.diagnose"
    drop_burn_in: str = (
        "Drop the first {cut:,} draws of every chain, with idata.isel(draw=slice({cut}, None)) "
        "or, for files, --burn-in auto."
    )
    restart_without_burn_in: str = "Start again, and give the monitor only the draws after burn-in."
