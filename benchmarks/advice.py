"""Whether the first finding names a broken model's fault, and whether its advice works."""

import argparse
import json
import logging
import re
import warnings

import pandas as pd
import pymc as pm
from broken_models import CASES
from common import print_table
from posteriors import POSTERIORS

import mcmc_tavc as mt


def run(case, fixed, seed, **more):
    with pm.Model():
        arguments = case.arguments | (case.build(fixed) or {}) | more
        return mt.sample(5000, ess=400, random_seed=seed, quiet=True, **arguments)


def repeats_what_was_done(advice, idata):
    """Tell from the result's own record whether some advice has been followed already."""
    attempts = json.loads(idata.tavc.attrs.get("tuning", "[]"))
    target_accept = json.loads(idata.tavc.attrs["background"])["target_accept"]
    asked = re.findall(r"target_accept to (0\.\d+)", advice)
    is_dense = any(attempt["metric"] == "dense" for attempt in attempts)
    return (
        any(float(value) <= target_accept for value in asked)
        or (is_dense and "low_rank" in advice)
        or bool(attempts and re.search(r'[Tt]une for longer|tune="auto"(?! and without)', advice))
    )


def trial(name, seed):
    case = CASES[name]
    idata = run(case, False, seed)
    findings = mt.diagnose(idata).findings
    row = {"model": name, "held out": case.is_held_out, "gradients": idata.tavc.attrs["gradients"]}
    # Now and then every chain finds the main mode, or the same labels. Then nothing is wrong.
    row["shows"] = not idata.tavc.attrs["target_met"] or case.cause in set(findings["check"])
    if not row["shows"]:
        return row
    first = findings.iloc[0] if len(findings) else {"check": "", "parameter": "", "advice": ""}
    is_named = first["parameter"].partition("[")[0] in case.variables
    row["named"] = first["check"] == case.cause and is_named
    row["repeats"] = repeats_what_was_done(" ".join(findings["advice"]), idata)

    more = {}
    if chains := re.search(r"warm_start=idata.sel\(chain=(\[.*?\])\)", first["advice"]):
        more["warm_start"] = idata.sel(chain=json.loads(chains[1]))
    again = run(case, True, seed, **more)
    is_advised = bool(re.search(case.words, first["advice"]))
    row["cured"] = is_advised and bool(again.tavc.attrs["target_met"])
    if not (row["named"] and row["cured"]):
        print(name, seed, idata.tavc.attrs["status"], again.tavc.attrs["status"], sep="\n  ")
    return row


def healthy(names, seeds):
    """Give the causes of the serious findings in runs of everyday posteriors."""
    found = []
    for name in names or [name for name, each in POSTERIORS.items() if each.healthy]:
        model = POSTERIORS[name].model()
        for seed in range(seeds):
            tuning = {"tune": "auto"} if seed % 2 else {}
            idata = mt.sample(model=model, ess=400, random_seed=seed, quiet=True, **tuning)
            findings = mt.diagnose(idata).findings
            found.append(next(iter(findings["check"][findings["serious"]]), None))
            if found[-1]:
                print(name, seed, idata.tavc.attrs["status"], flush=True)
    print(f"{sum(map(bool, found))} of {len(found)} healthy runs have a serious finding.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["tuning", "held-out", "healthy"])
    parser.add_argument("--models", nargs="*")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    if options.part == "healthy":
        return healthy(options.models, options.seeds)

    in_half = [
        name for name, case in CASES.items() if case.is_held_out == (options.part != "tuning")
    ]
    rows = [
        trial(name, seed) for name in options.models or in_half for seed in range(options.seeds)
    ]
    table = pd.DataFrame(rows).query("shows")
    shares = table[["named", "cured", "repeats"]].astype(float)
    print(
        shares.groupby(table["model"])
        .agg("mean")
        .join(table.groupby("model")["gradients"].agg(["count", "max"]))
    )
    figures = [
        len(table),
        *(f"{share:.0%}" for share in shares.mean()),
        f"{table['gradients'].max():,}",
    ]
    header = [
        "Runs",
        "Cause and variable named",
        "Fix meets the target",
        "Repeats",
        "Most gradients",
    ]
    return print_table(f"The {options.part} half", header, [figures])


if __name__ == "__main__":
    main()
