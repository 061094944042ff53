//! Every command that the manual shows runs, and gives the rows shown below it.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use crate::harness::Dir;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// What stands for other hosts, buckets and devices, and for sizes that would take long.
const STAND_INS: [(&str, &str); 15] = [
    ("s3://lake/", ""),
    ("cargo run --release --", "spilljoin"),
    (r"alpha\nbeta\n", r"alpha 127.0.0.1\nbeta 127.0.0.1\n"),
    ("'/data/", "'data/"),
    (" /data/", " data/"),
    ("/tmp/spilljoin", "$PWD/copy"),
    ("/mnt/hdd", "spill"),
    ("/shared/", ""),
    ("~/", "./"),
    (" --scale 1 ", " "),
    ("experiment all", "experiment algorithms"),
    ("spilljoin experiment", "spilljoin experiment --scale 0.001 --repeats 1"),
    ("--scale 0.001 --repeats 1 --query", "--repeats 1 --query"),
    ("--scale 10 ", "--scale 0.001 "),
    ("--rows 985000", "--rows 985"),
];

/// Commands that build the project, and what `.ci/run` does for each.
const BUILDS: [(&str, &str); 12] = [
    ("pip install", "pip install --quiet --disable-pip-version-check --no-index"),
    ("pytest", "-m pytest"),
    ("cargo test --workspace", "cargo test --workspace"),
    ("cargo install --locked", "cargo package --workspace"),
    ("cargo doc", "cargo doc"),
    ("cargo bench -p spilljoin-workloads", "--all-targets"),
    ("cargo run --example", "target/debug/examples/"),
    ("workloads/bench/run", "workloads/bench/$script.py"),
    ("scripts/release", "scripts/release"),
    ("scripts/fuzz", "--features libfuzzer"),
    ("PROPTEST_CASES=", "cargo test --workspace"),
    (".ci/run", "set -euo pipefail"),
];

const SALLOC: &str = "#!/bin/bash
while [[ $1 == --* ]]; do shift 2; done
SLURM_JOB_NODELIST='127.0.0.[1-2]' SLURM_JOB_CPUS_PER_NODE='1(x2)' exec \"$@\"
";

/// A directory with every file that the manual names, and an ssh and a Slurm that stay on this machine.
fn reader() -> Dir {
    let dir = Dir::new();
    symlink(Path::new(ROOT).join("examples"), dir.path("examples")).unwrap();
    dir.write(
        "bin/ssh",
        "#!/bin/bash\nwhile [[ $1 != alpha && $1 != beta ]]; do shift; done; shift; exec bash -c \"$*\"\n",
    )
    .write("bin/scp", "#!/bin/bash\nln -sf \"$1\" \"${2#*:}\"\n")
    .write("bin/salloc", SALLOC)
    .write("bin/srun", "#!/bin/bash\nwhile [[ $1 == --* ]]; do shift; done; exec \"$@\"\n")
    .write("bin/scontrol", "#!/bin/bash\n")
    .write("hosts.txt", "alpha 127.0.0.1\nbeta 127.0.0.1\n")
    .write("k.csv", "k,user,id\n1,1,1\n")
    .write("lineitem.csv", "l_orderkey\n1\n");
    let files = "chmod +x bin/*; mkdir -p events a b data/a data/b; cp examples/customers.csv .
        sed s/order_id/o_orderkey/ examples/orders.csv > orders.csv
        for file in a.parquet b.parquet {events,a,b,data/a,data/b}/1.parquet users.csv.gz; do
            spilljoin join k.csv k.csv --on k --how semi -o $file
        done";
    let mut delta = crate::tables::Delta::create(&dir);
    delta.commit([delta.file(0..3, 1)]);
    dir.run(&format!("set -e; {files}; mv t sales")).ok();
    dir
}

/// Runs a page's shell blocks, and gives how many commands there were.
fn run_page(path: &Path) -> usize {
    let (page, ci) =
        (fs::read_to_string(path).unwrap(), fs::read_to_string(Path::new(ROOT).join(".ci/run")).unwrap());
    let (dir, parts, mut commands) = (reader(), page.split("```").collect::<Vec<_>>(), 0);
    for (index, block) in
        parts.iter().enumerate().filter_map(|(index, part)| Some((index, part.strip_prefix("sh\n")?)))
    {
        let is_build = |line: &&str| {
            let found = BUILDS.iter().find(|(command, _)| line.starts_with(command));
            found.inspect(|(_, check)| assert!(ci.contains(check), "nothing checks {line}")).is_some()
        };
        let lines: Vec<_> = block.lines().filter(|line| !is_build(line)).collect();
        let script =
            STAND_INS.iter().fold(lines.join("\n"), |script, (shown, used)| script.replace(shown, used));
        let ended = dir.run(&format!("set -e; PATH=$PWD/bin:$PATH\n{script}"));
        assert_eq!(ended.code, Some(0), "{}: {script}: {}", path.display(), ended.stderr);
        // A block of rows right below is the output, in any order.
        let below = parts.get(index + 2).filter(|_| parts[index + 1].trim().is_empty());
        if let Some((_, shown)) =
            below.and_then(|block| block.split_once('\n')).filter(|(kind, _)| ["csv", "json"].contains(kind))
        {
            let output = ended.text();
            let [mut found, mut shown] = [&*output, shown].map(|text| text.lines().collect::<Vec<_>>());
            found.sort();
            shown.sort();
            assert_eq!(found, shown, "{script}");
        }
        commands += lines.len();
    }
    commands
}

#[test]
fn the_commands_on_every_page_run() {
    let docs = fs::read_dir(Path::new(ROOT).join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    let pages = pages.chain(["README.md", "CONTRIBUTING.md"].map(|name| Path::new(ROOT).join(name)));
    assert!(pages.map(|page| run_page(&page)).sum::<usize>() >= 20);
}
