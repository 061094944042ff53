"""Races spilljoin against its peers, checks every result, and prints Markdown."""

import argparse
import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

import racing
from racing import PEERS, Entrant, Race, cell, print_table, race_of

from workloads import GROUPS, WORKLOADS


@dataclass
class Lineup:
    """The entrants of one workload."""

    name: str
    ours: Entrant
    floor: Entrant
    peers: list[Entrant]
    capped_peers: list[Entrant]
    variants: list[Entrant]
    old: Entrant | None

    @property
    def best(self) -> Entrant:
        return min(self.peers, key=lambda peer: peer.median)

    @property
    def ratio(self) -> float:
        return self.ours.median / self.best.median

    @property
    def has_failed(self) -> bool:
        return any(entrant.failure for entrant in (self.ours, *self.variants, self.best))

    def row(self) -> list[str]:
        duckdb = self.peers[PEERS.index("duckdb")]
        size = f"{self.ours.output_mib / duckdb.output_mib:.2f}" if duckdb.output_mib else ""
        times = [cell(self.ours), f"{self.best.engine} {cell(self.best)}", f"**{self.ratio:.2f}**"]
        return [f"`{self.name}`", str(self.ours.cap_mib or "none"), *times, f"{self.floor.median:.2f}", size]

    @property
    def ratio_to_old(self) -> float | None:
        """Our time over the old binary's, if both finished."""
        if not self.old or self.old.failure or self.ours.failure:
            return None
        return self.ours.median / self.old.median


def line_up(name: str, race: Race, with_variants: bool) -> Lineup:
    cap = race.options.cap or WORKLOADS[name].cap_mib
    ours, floor = race.enter(Entrant("spilljoin", cap)), race.enter(Entrant("floor"))
    old = race.enter(Entrant("old", cap)) if race.options.old_binary else None
    peers = [race.enter(Entrant(peer)) for peer in (*PEERS, *race.join.more_peers)]
    capped_peers = [race.enter(Entrant(peer, cap)) for peer in PEERS if cap and with_variants]
    direct_io = Entrant("spilljoin", cap, (*Entrant.flags, "--direct-io"))
    variants = [race.enter(direct_io)] if cap and with_variants else []
    return Lineup(name, ours, floor, peers, capped_peers, variants, old)


def print_against_old(lineups: list[Lineup]) -> None:
    rows = [
        [f"`{one.name}`", cell(one.ours), cell(one.old), f"**{one.ratio_to_old:.2f}**" if one.ratio_to_old else ""]
        for one in lineups
        if one.old
    ]
    print_table(["Workload", "New", "Old", "New ÷ old"], rows)
    if ratios := [one.ratio_to_old for one in lineups if one.ratio_to_old]:
        print(f"New ÷ old has a geometric mean of {statistics.geometric_mean(ratios):.2f}.\n")


def plot(lineups: list[Lineup], path: Path) -> None:
    import matplotlib.pyplot as plt

    plt.rcParams["svg.fonttype"] = "none"
    ordered = sorted(lineups, key=lambda lineup: -lineup.ratio)
    figure, panel = plt.subplots(figsize=(7.5, 1 + 0.28 * len(ordered)), layout="constrained")
    bars = panel.barh([lineup.name for lineup in ordered], [lineup.ratio for lineup in ordered])
    labels = [f"{lineup.ours.median:.2f} s against {lineup.best.median:.2f} s" for lineup in ordered]
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    panel.bar_label(bars, labels, padding=3, fontsize=8, bbox=backing)
    panel.axvline(1, color="grey", linestyle="--", zorder=0)
    panel.set(xlabel="spilljoin's time ÷ the fastest peer's (shorter is better)")
    panel.set(xlim=(0, max(1.0, ordered[0].ratio) * 1.3))
    panel.margins(y=0.01)
    figure.savefig(path)


def print_group(group: str, lineups: list[Lineup], plots: Path | None) -> None:
    header = ["Workload", "Cap, MiB", "spilljoin", "Fastest peer", "Ratio", "I/O alone", "Size ÷ DuckDB's"]
    print_table(header, [lineup.row() for lineup in lineups])
    if any(lineup.has_failed for lineup in lineups):
        return
    mean = statistics.geometric_mean(lineup.ratio for lineup in lineups)
    print(f"The ratios of {group} have a geometric mean of {mean:.2f}.\n")
    if plots:
        plot(lineups, plots / f"{group}.svg")


def arguments() -> argparse.Namespace:
    parser = racing.parser(__doc__, runs=3)
    parser.add_argument(
        "workloads", nargs="*", default=list(GROUPS), help=f"any of {', '.join([*GROUPS, *WORKLOADS])} (default: all)"
    )
    parser.add_argument("--variants", action="store_true", help="also capped peers and direct I/O")
    parser.add_argument("--cap", type=int, metavar="MIB", help="in place of each workload's own")
    parser.add_argument("--old-binary", metavar="PATH", help="also race an older spilljoin, and print new ÷ old")
    parser.add_argument("--plots", type=Path, metavar="DIRECTORY", help="also draw each group's ratios")
    options = parser.parse_args()
    options.workloads = [workload for name in options.workloads for workload in GROUPS.get(name, [name])]
    if unknown := set(options.workloads) - set(WORKLOADS):
        parser.error(f"no such workload: {', '.join(unknown)}")
    return options


def main() -> int:
    options = arguments()
    races = {WORKLOADS[name].join: race_of(WORKLOADS[name].join, options) for name in options.workloads}
    lineups = [line_up(name, races[WORKLOADS[name].join], options.variants) for name in options.workloads]
    for race in races.values():
        race.run()

    print("Seconds, as median (least–most) / peak MiB.\n")
    for group, names in GROUPS.items():
        if own := [lineup for lineup in lineups if lineup.name in names]:
            print_group(group, own, options.plots)
    if options.old_binary:
        print_against_old(lineups)
    if options.variants:
        capped = [[f"`{one.name}`", *map(cell, one.capped_peers)] for one in lineups if one.capped_peers]
        print_table(["Workload, under its cap", *PEERS], capped)
        variants = [
            [f"`{one.name}`", f"`{' '.join(other.flags)}`", cell(other), f"{other.median / one.ours.median:.2f}"]
            for one in lineups
            for other in one.variants
        ]
        print_table(["Workload", "Flags", "spilljoin", "Over the default"], variants)
    return int(any(lineup.has_failed for lineup in lineups))


if __name__ == "__main__":
    sys.exit(main())
