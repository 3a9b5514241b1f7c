"""Print the tables of docs/results/speed.md."""

import argparse
import os
import platform
import tempfile
from pathlib import Path

from benchmarks import THREAD_LIMITS

_PARTS = (
    "speed",
    "learning",
    "startup",
    "growth",
    "optimum",
    "precoders",
    "channels",
    "outage",
    "exhaustive",
    "policy",
    "maxmin",
    "movable",
    "scan",
    "regions",
    "umi",
    "commands",
)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(_PARTS)}; default: speed")
    parser.add_argument(
        "--design",
        type=Path,
        help="a design for the paper's array; default: a short one, with less rate",
    )
    parser.add_argument("--toy", action="store_true", help="check growth at sizes that mean nothing")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(_PARTS):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(_PARTS)}")
    return arguments


def main() -> None:
    arguments = _arguments()
    parts = arguments.parts or ["speed"]
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))  # before NumPy loads

    from benchmarks import (
        channels,
        commands,
        exhaustive,
        growth,
        learning,
        made,
        movable,
        optimum,
        outage,
        policy,
        precoders,
        sidelobes,
        speed,
        startup,
        umi,
    )
    from faa_lightning import System
    from faa_lightning._search.settings import DesignedSettings
    from faa_lightning.channels._settings import SyntheticSource
    from faa_lightning.channels._splits import Splits
    from faa_lightning.evaluation._results import versions
    from faa_lightning.physics._goal import Goal

    print(
        platform.machine(), ", ".join(f"{name} {version}" for name, version in versions().items()), flush=True
    )
    with tempfile.TemporaryDirectory() as name:
        if {"speed", "startup"} & set(parts):
            folder, system = Path(name), System()
            splits = Splits(SyntheticSource(split=(300, 50, 0)), system.array)
            checkpoint = made.one_epoch(system, splits, folder)
            design = (
                arguments.design / "adaptive.npz"
                if arguments.design
                else made.short_design(
                    system, splits, folder, Goal(), DesignedSettings(population=4, generations=2)
                )
            )
        reports = {
            "speed": lambda: speed.report(checkpoint, design),
            "startup": lambda: startup.report(checkpoint, design),
            "learning": learning.report,
            "growth": lambda: growth.report(arguments.toy),
            "optimum": optimum.report,
            "precoders": precoders.report,
            "channels": channels.report,
            "outage": outage.report,
            "exhaustive": exhaustive.report,
            "policy": policy.report,
            "maxmin": precoders.maxmin_report,
            "movable": movable.report,
            "scan": sidelobes.scan_report,
            "regions": sidelobes.regions_report,
            "umi": umi.report,
            "commands": commands.report,
        }
        for part in parts:
            print(f"\n## {part}\n", flush=True)
            reports[part]()


if __name__ == "__main__":
    main()
