//! Hosts that lack the launcher's build. They are launch commands on this machine, with homes of their own.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use spilljoin::{Cluster, Join, Monitor};

use crate::harness::{BINARY, Dir, Ended, children, finish, keyed, signal, table, wait_until};
use crate::oracle::{self, assert_same};

/// Runs a program on the host `$1`. A file with the host's name may change how. Only `sh` is installed.
const LAUNCH: &str = r#"
cd "$(dirname "$0")"; host=$1; shift
echo "$host ${1##*/}" >> launches
unset XDG_CACHE_HOME; export HOME="$PWD/home \$of $host"; mkdir -p "$HOME"
installed=/nowhere/spilljoin
if [ -f "$host" ]; then . "./$host"; fi
if [ "$1" = sh ]; then exec sh; else exec "$installed" node; fi
"#;

fn inputs() -> (String, String) {
    (keyed("k,a", 300, 10, |row| row), keyed("k,b", 300, 10, |row| row + 100))
}

struct Hosts(Dir);

impl Hosts {
    fn new(names: &[&str]) -> Self {
        let (left, right) = inputs();
        let dir = Dir::with(left, right);
        dir.write("hosts", names.iter().map(|name| format!("{name} 127.0.0.1\n")).collect::<String>());
        dir.write("launch", LAUNCH);
        Self(dir)
    }

    /// Has the host `a` run these commands at each launch.
    fn with(&self, commands: &str) -> &Self {
        self.0.write("a", commands);
        self
    }

    /// Has a command stand between the launcher and the shell on `a`.
    fn relaying(&self, relay: &str) -> &Self {
        self.with(&format!("if [ $1 = sh ]; then exec sh < <({relay} 2>/dev/null); fi"))
    }

    /// Makes `other`, which is the same program in a file with another checksum.
    fn make_other_build(&self) {
        self.0.run("cp $(which spilljoin) other; echo >> other").ok();
    }

    fn arguments(flags: &str) -> String {
        format!("l.csv r.csv --on k --how full --hosts hosts --launch 'bash launch {{host}}' {flags}")
    }

    fn join(&self, flags: &str) -> Ended {
        self.0.join(&Self::arguments(flags))
    }

    /// The join gives the right rows, after the binary has been sent to these hosts.
    #[track_caller]
    fn assert_sent(&self, flags: &str, hosts: &str) {
        let (ended, (left, right)) = (self.join(flags), inputs());
        let notes = ended.stderr.clone();
        assert_same(&ended.table(), &oracle::join(&left, &right, 1, "full", false), "");
        let sent =
            notes.lines().find_map(|line| line.strip_prefix("note: sent spilljoin")?.split_once(" to "));
        assert_eq!(sent.map_or("", |(_, hosts)| hosts), hosts, "{notes}");
    }

    /// The mode and path of everything in the cache of `a`.
    fn cached(&self) -> String {
        self.0.run("cd 'home $of a/.cache/spilljoin' && find . -mindepth 1 -printf '%m %P\\n'").text()
    }

    fn checksum(&self, file: &str) -> String {
        self.0.run(&format!("sha256sum < {file}")).text()[..64].into()
    }
}

#[test]
fn the_binary_is_sent_once_and_again_only_if_it_is_damaged() {
    let hosts = Hosts::new(&["a", "b", "c"]);
    hosts.0.write("b", format!("installed={BINARY}"));
    hosts.assert_sent("", "a, c");
    let checksum = hosts.checksum(BINARY);
    let only_the_binary = format!("700 {checksum}\n700 {checksum}/spilljoin\n");
    assert_eq!(hosts.cached(), only_the_binary);
    let launches = hosts.0.run("sort launches").text();
    assert_eq!(launches, "a sh\na spilljoin\nb spilljoin\nc sh\nc spilljoin\n");
    hosts.assert_sent("", "");

    let copy = format!("home $of a/.cache/spilljoin/{checksum}/spilljoin");
    hosts.0.write(&copy, "#!/bin/sh\ntouch ran\n");
    hosts.assert_sent("", "a");
    assert!(!hosts.0.path("ran").exists());
    assert_eq!(hosts.cached(), only_the_binary);
}

#[test]
fn hosts_that_share_a_home_install_at_once_and_their_output_is_not_private() {
    let names = ["a", "b", "c", "d"];
    let hosts = Hosts::new(&names);
    for name in names {
        hosts
            .0
            .write(name, "export HOME=\"$PWD/home \\$of a\"; mkdir -p \"$HOME\"; umask 022; printf Welcome");
    }
    assert!(hosts.join("-o out/ --workers 1 --node-timeout 30").ok().stderr.contains("sent spilljoin"));
    let (found, (left, right)) =
        (hosts.0.write("none.csv", "k\n").join("out none.csv --on k --how anti"), inputs());
    assert_same(&found.table(), &oracle::join(&left, &right, 1, "full", false), "");
    assert_eq!(hosts.cached().lines().count(), 2);
    assert_eq!(hosts.0.run("stat -c %a out/* | uniq").text(), "644\n");
}

#[test]
fn the_cache_follows_xdg_and_falls_back_on_the_temporary_directory() {
    let hosts = Hosts::new(&["a"]);
    hosts.with("export XDG_CACHE_HOME=$PWD/xdg").assert_sent("", "a");
    hosts.0.run("test -x xdg/spilljoin/*/spilljoin").ok();
    hosts.with("export HOME=$PWD/absent XDG_CACHE_HOME=relative").assert_sent("", "a");
    hosts.0.run("test -x spill/spilljoin-$(id -u)/*/spilljoin -a ! -e absent -a ! -e relative").ok();
    hosts.with("export XDG_CACHE_HOME=$PWD/l.csv/cache").assert_sent("", "");
}

#[test]
fn a_directory_that_is_not_private_is_refused() {
    let hosts = Hosts::new(&["a"]);
    hosts.with("export XDG_CACHE_HOME=$PWD/xdg");
    let own_build = format!("mkdir -m 700 spilljoin; mkdir -m 707 spilljoin/{}", hosts.checksum(BINARY));
    for making in ["mkdir -m 770 spilljoin", "mkdir -m 700 real; ln -s real spilljoin", &own_build] {
        hosts.0.run(&format!("rm -rf xdg; mkdir xdg; cd xdg; {making}")).ok();
        hosts.join("").fails(&["(a)", "xdg/spilljoin", "not a private directory", "mode 700"]);
        assert_eq!(hosts.0.run("find xdg -type f").text(), "");
    }
    // To a user with another number, it is somebody else's.
    hosts.0.write("bin/id", "#!/bin/sh\necho 54321\n").run("chmod +x bin/id; chmod -R 700 xdg").ok();
    hosts.with("export XDG_CACHE_HOME=$PWD/xdg PATH=$PWD/bin:$PATH").join("").fails(&["not a private"]);
}

#[test]
fn a_transfer_that_is_cut_altered_or_has_no_room_is_an_error_and_leaves_nothing() {
    let hosts = Hosts::new(&["a"]);
    let assert_fails = |hosts: &Hosts, words| {
        hosts.join("").fails(&["(a)", words]);
        assert_eq!(hosts.cached(), "");
    };
    assert_fails(hosts.relaying("stdbuf -o0 head -c 1000000"), "got only");
    assert_fails(hosts.relaying(r"stdbuf -o0 tr '\377' '\376'"), "wrong checksum");
    assert_fails(hosts.with("trap '' XFSZ; ulimit -f 1000"), "File too large; make room");
}

#[test]
fn a_slow_transfer_outlasts_the_timeout_but_a_stalled_one_does_not() {
    let hosts = Hosts::new(&["a"]);
    hosts.relaying("{ dd bs=64k count=9; sleep 20; }");
    hosts.join("--node-timeout 2").fails(&["(a)", "was being sent spilljoin", "silent for 2 s"]);
    hosts.relaying("{ for _ in {1..20}; do dd bs=64k count=4; sleep 0.3; done; cat; }");
    hosts.assert_sent("--node-timeout 3", "a");
}

#[test]
fn a_transfer_that_is_interrupted_leaves_nothing() {
    let hosts = Hosts::new(&["a"]);
    hosts.relaying("while dd bs=64k count=1 2>&1 >&3 | grep -q '^[1-9].* copied'; do sleep 0.02; done 3>&1");
    let launcher = hosts.0.start(&Hosts::arguments(""));
    wait_until("a part arrives", || !hosts.0.run("find home* -name 'part.*' -size +100k").stdout.is_empty());
    let shell = children(launcher.id())[0];
    signal(launcher.id(), "TERM");
    assert_eq!(finish(launcher).code, Some(143));
    assert!(!crate::harness::is_running(shell));
    assert_eq!(hosts.cached(), "");
}

#[test]
fn another_processor_or_c_library_is_a_clear_error() {
    let hosts = Hosts::new(&["a"]);
    hosts.0.write("bin/uname", "#!/bin/sh\necho Linux vax\n").run("chmod +x bin/uname").ok();
    let machine = hosts.0.run("uname -sm").text();
    hosts.with("PATH=$PWD/bin:$PATH").join("").fails(&[
        "(a) is Linux vax",
        machine.trim(),
        "--remote-binary",
    ]);
    assert!(!hosts.0.path("home $of a/.cache").exists());
    // The binary needs this library, and the shell's tools do not.
    hosts.0.write("lib/libgcc_s.so.1", "");
    hosts.with("export LD_LIBRARY_PATH=$PWD/lib").join("").fails(&[
        "(a) cannot run",
        "C library",
        "libgcc_s",
    ]);
}

#[test]
fn a_host_without_a_shell_is_named_with_both_failures() {
    let hosts = Hosts::new(&["a"]);
    hosts.with("if [ $1 = sh ]; then echo no shell >&2; exit 3; fi");
    hosts.join("").fails(&["(a) did not start", "/nowhere/spilljoin", "failed too", "no shell"]);
}

#[test]
fn another_build_is_replaced_unless_it_was_named() {
    let hosts = Hosts::new(&["a"]);
    hosts.make_other_build();
    let [own, other] = [BINARY, "other"].map(|file| hosts.checksum(file)[..12].to_owned());
    hosts.with("installed=./other");
    hosts.join("--remote-binary ./other").fails(&["(a)", &own, &other, "leave out --remote-binary"]);
    hosts.0.pair("--on k --processes 1 --remote-binary ./other").fails(&[&own, &other]);
    hosts.assert_sent("", "a");
}

#[test]
fn a_node_on_another_platform_needs_only_the_same_version() {
    let hosts = Hosts::new(&["a", "b"]);
    hosts.0.write("b", format!("installed={BINARY}"));
    let relabel = "read -r; read -r word version _; echo $word $version vax-linux-gnu 0123; exec cat";
    hosts.with(&format!("exec spilljoin node > >({relabel})"));
    hosts.assert_sent("--remote-binary spilljoin", "");
    hosts.assert_sent("", "");
}

#[test]
fn a_librarys_nodes_are_compared_with_each_other_or_sent_its_binary() {
    let hosts = Hosts::new(&["a", "b"]);
    let (dir, (left, right)) = (&hosts.0, inputs());
    hosts.make_other_build();
    hosts.with("installed=./other").0.write("b", format!("installed={BINARY}"));
    let cluster = |binary| {
        let launch = format!("bash '{}' {{host}}", dir.path("launch").display());
        Cluster::hosts_file(binary, dir.path("hosts")).launch(launch)
    };
    let monitor = Monitor::new();
    let run = |cluster| {
        Join::new(dir.path("l.csv"), dir.path("r.csv"))
            .on("k", "k")
            .cluster(cluster)
            .monitor(&monitor)
            .write(dir.path("out.csv"))
    };
    let error = run(cluster(BINARY)).unwrap_err().to_string();
    assert!(error.starts_with("node 1 (b) has build") && error.contains("node 0 (a) has build"), "{error}");
    let error = run(cluster("/nowhere/spilljoin").send_binary()).unwrap_err().to_string();
    assert!(error.contains("cannot read /nowhere/spilljoin"), "{error}");

    run(cluster(BINARY).send_binary()).unwrap();
    let notes = monitor.report().unwrap().notes;
    assert!(notes.iter().any(|note| note.ends_with(" to a")), "{notes:?}");
    let found = table(&fs::read_to_string(dir.path("out.csv")).unwrap());
    assert_same(&found, &oracle::join(&left, &right, 1, "inner", false), "");
    let cache = fs::metadata(dir.path("home $of a/.cache/spilljoin")).unwrap();
    assert_eq!(cache.permissions().mode() & 0o777, 0o700);
}

#[test]
fn only_nodes_that_are_compared_sum_their_executable() {
    let dir = Dir::with("k\n1\n", "k\n1\n");
    let log = |flags| dir.pair(&format!("--on k --processes 1 --log-level debug {flags}")).ok().stderr;
    assert!(!log("").contains("-linux-"));
    assert!(log("--remote-binary spilljoin").contains("-linux-"));
}
