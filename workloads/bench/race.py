"""Races spilljoin against DuckDB, Polars and DataFusion, checks every result, and prints Markdown."""

import argparse
import sys
from pathlib import Path

import racing
from racing import PEERS, THREADS, Entrant, Race, cell, print_table

from workloads import WORKLOADS

SWEEP_MIB = (128, 512, 2048)


def plot(races: list[Race], path: Path) -> None:
    import matplotlib.pyplot as plt

    plt.rcParams["svg.fonttype"] = "none"
    figure, panels = plt.subplots(1, len(races), figsize=(5.5 * len(races), 4), squeeze=False, layout="constrained")
    for race, panel in zip(races, panels[0], strict=True):
        for engine in ("spilljoin", *PEERS):
            own = [e for e in race.entrants if e.engine == engine and not e.failure and e.flags == Entrant.flags]
            capped = sorted((e.cap_mib, e.median) for e in own if e.cap_mib)
            (line,) = panel.plot([point[0] for point in capped], [point[1] for point in capped], "o-", label=engine)
            panel.plot(
                *zip(*[(e.peak_mib, e.median) for e in own if not e.cap_mib], strict=True),
                "*",
                color=line.get_color(),
                ms=12,
            )
        panel.set(title=f"{race.join.left} and {race.join.right}", xscale="log", ylim=0, ylabel="seconds")
        panel.set(xlabel="memory limit, MiB (a star: no limit, at its peak)")
        panel.set_xticks(SWEEP_MIB, [str(cap) for cap in SWEEP_MIB])
        panel.minorticks_off()
        panel.legend()
    figure.savefig(path)


def arguments() -> argparse.Namespace:
    parser = racing.parser(__doc__, runs=3)
    parser.add_argument(
        "workloads", nargs="*", default=list(WORKLOADS), help=f"any of {', '.join(WORKLOADS)} (default: all)"
    )
    parser.add_argument("--variants", action="store_true", help="also two processes and direct I/O")
    parser.add_argument(
        "--sweep", type=Path, metavar="SVG", help="also a range of caps on the csv workload, and plot it"
    )
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(WORKLOADS):
        parser.error(f"no such workload: {', '.join(unknown)}")
    return options


def main() -> int:
    options = arguments()
    races = {WORKLOADS[name].join: Race(WORKLOADS[name].join, options) for name in options.workloads}
    lineups = {}
    for name in options.workloads:
        race, cap = races[WORKLOADS[name].join], WORKLOADS[name].cap_mib
        ours, floor = race.enter(Entrant("spilljoin", cap)), race.enter(Entrant("floor"))
        peers = [race.enter(Entrant(peer, limit)) for limit in dict.fromkeys((None, cap)) for peer in PEERS]
        flags: list[tuple[str, ...]] = [(*Entrant.flags, "--direct-io")] if cap else []
        flags += [("--workers", "1", "--processes", str(THREADS))] if name == "csv" else []
        variants = [race.enter(Entrant("spilljoin", cap, some)) for some in flags if options.variants]
        lineups[name] = (ours, floor, peers, variants)
    swept = [race for join, race in races.items() if options.sweep and join.extension == "csv"]
    for race in swept:
        for cap in SWEEP_MIB:
            for engine in ("spilljoin", *PEERS):
                race.enter(Entrant(engine, cap))
    for race in races.values():
        race.run()

    headline, others = [], []
    for name, (ours, floor, peers, variants) in lineups.items():
        best, duckdb = min(peers, key=lambda peer: peer.median), peers[PEERS.index("duckdb")]
        size = f"{ours.output_mib / duckdb.output_mib:.2f}" if duckdb.output_mib else ""
        ratio = [f"**{ours.median / best.median:.2f}**", str(WORKLOADS[name].target), f"{floor.median:.2f}", size]
        headline.append([f"`{name}`", str(ours.cap_mib or "none"), cell(ours), f"{best.engine} {cell(best)}", *ratio])
        others += [[f"`{name}`", f"`{' '.join(v.flags)}`", cell(v), f"{v.median / ours.median:.2f}"] for v in variants]
    print("Seconds, as median (least–most) / peak MiB.\n")
    print_table(
        ["Workload", "Cap, MiB", "spilljoin", "Fastest peer", "Ratio", "Target", "Floor", "Size / DuckDB's"], headline
    )
    by_peer = [
        (name, peers[start : start + 3])
        for name, (_, _, peers, _) in lineups.items()
        for start in range(0, len(peers), 3)
    ]
    print_table(
        ["Workload", "Cap, MiB", *PEERS],
        [[f"`{name}`", str(some[0].cap_mib or "none"), *map(cell, some)] for name, some in by_peer],
    )
    if others:
        print_table(["Workload", "Flags", "spilljoin", "Over the default"], others)
    if swept:
        plot(swept, options.sweep)
    return int(
        any(entrant.failure for race in races.values() for entrant in race.entrants if entrant.engine == "spilljoin")
    )


if __name__ == "__main__":
    sys.exit(main())
