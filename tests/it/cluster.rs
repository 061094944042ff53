//! Several processes on this machine.

use std::collections::VecDeque;
use std::io::Write;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Child;
use std::time::Duration;

use crate::harness::{
    Dir, Ended, await_output, children, each, feed, finish, is_running, is_spilling, keyed, signal,
    wait_until,
};
use crate::oracle::{self, assert_same};

/// The addresses on which these processes listen, as the kernel lists them.
fn listening(pids: &[u32]) -> Vec<SocketAddr> {
    const LISTEN: &str = "0A";
    let open = pids.iter().flat_map(|pid| std::fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten());
    let open: Vec<_> = open.filter_map(|entry| std::fs::read_link(entry.ok()?.path()).ok()).collect();
    let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
    let rows = table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let own = rows.filter(|row| row[3] == LISTEN && open.contains(&format!("socket:[{}]", row[9]).into()));
    let address = |row: Vec<&str>| {
        let (ip, port) = row[1].split_once(':').unwrap();
        let ip = u32::from_str_radix(ip, 16).unwrap().to_ne_bytes();
        SocketAddr::from((ip, u16::from_str_radix(port, 16).unwrap()))
    };
    let mut addresses: Vec<_> = own.map(address).collect();
    // The table can repeat a row while it changes.
    addresses.sort();
    addresses.dedup();
    addresses
}

/// Waits until all the nodes of a job listen, and gives their addresses.
fn await_listeners(launcher: &Child, nodes: usize) -> Vec<SocketAddr> {
    let mut addresses = Vec::new();
    wait_until("all nodes listen", || {
        addresses = listening(&children(launcher.id()));
        addresses.len() == nodes
    });
    addresses
}

fn inputs() -> (String, String) {
    (keyed("k,a", 30_000, 100, |row| row), keyed("k,b", 30_000, 100, |row| row + 10_000))
}

fn prepared() -> Dir {
    let (left, right) = inputs();
    Dir::with(left, right)
}

/// Starts a join of three processes that waits for more of its left input, and gives its nodes.
fn held(dir: &Dir, flags: &str) -> (Child, Vec<u32>) {
    let mut child = dir.start(&format!(
        "- r.csv --on k --processes 3 --frames 8 --spill-dir spill --node-timeout 4 {flags}"
    ));
    feed(&mut child, &inputs().0);
    wait_until("all nodes spill", || {
        children(child.id()).into_iter().filter(|&node| is_spilling(node, dir)).count() == 3
    });
    let nodes = children(child.id());
    (child, nodes)
}

pub fn finish_with_input_open(mut child: Child) -> Ended {
    let _open = child.stdin.take();
    finish(child)
}

#[test]
fn shared_files_are_shared_out_and_each_node_writes_its_parts() {
    let (dir, (left, right)) = (prepared(), inputs());
    dir.pair("--on k --how full --processes 3 --workers 2 -o out/ --report report.json").ok();
    assert_eq!(dir.run("ls out | wc -l").text().trim(), "7");
    assert_same(
        &dir.write("none.csv", "k\n").join("out none.csv --on k --how anti").table(),
        &oracle::join(&left, &right, 1, "full", false),
        "",
    );
    let report = dir.report();
    assert_eq!(each(&report, "process"), [0, 0, 1, 1, 2, 2]);
    for process in report["workers"].as_array().unwrap().chunks(2) {
        assert!((9000..11_000).contains(
            &process.iter().map(|worker| worker["rows_scanned"]["left"].as_u64().unwrap()).sum::<u64>()
        ));
    }
}

#[test]
fn each_node_reads_its_own_inputs_and_may_have_none() {
    let dir = Dir::new();
    dir.write("0/l.csv", "k,a\n1,p\n").write("2/l.csv", "a,k,c\nq,2,z\n").write("1/r.csv", "k,b\n1,x\n2,y\n");
    dir.join("'{node}/l*.csv' '{node}/r.csv' --on k --processes 3 --local-inputs")
        .gives("k,a,c,b\n1,p,,x\n2,q,z,y\n");
    dir.join("'{node}/nothing.csv' '{node}/r.csv' --on k --processes 3 --local-inputs")
        .fails(&["nothing.csv", "no files"]);
}

#[test]
fn nodes_that_see_different_files_under_one_path_are_an_error() {
    let dir = Dir::with("", "k\n1\n");
    dir.write("a/l.csv", "k\n1\n").write("b/l.csv", "k\n2\n").write("hosts", "a 127.0.0.1\nb 127.0.0.1\n");
    // Each host has its own directory as descriptor 9.
    let launch = r#"--launch "bash -c 'exec \"\$@\" 9< \$0' {host}""#;
    dir.run("ln -s /proc/self/fd/9 own").ok();
    dir.join(&format!("own/l.csv r.csv --on k --hosts hosts {launch}")).fails(&[
        "(a)",
        "(b)",
        "different files",
        "--local-inputs",
    ]);
}

#[test]
fn a_host_that_does_not_start_is_named_with_its_launch_commands_words() {
    let dir = prepared();
    dir.write("hosts", "# two\none 127.0.0.1\n\ntwo 127.0.0.1\n");
    let with = |script: &str| {
        dir.write("launch", format!("if [ $1 = two ]; then {script}; fi; shift; echo Welcome; exec \"$@\""))
    };
    let flags = "--on k --count --hosts hosts --launch 'sh launch {host}' --node-timeout 3";
    with("true").pair(flags).gives("20000\n");
    with("echo No route to host >&2; exit 255").pair(flags).fails(&["(two)", "No route to host", "255"]);
    with("echo spilljoin-node 0.0.1; exec sleep 60").pair(flags).fails(&["(two)", "version 0.0.1"]);
    with("exec sleep 60").pair(flags).fails(&["(two)", "did not start within"]);
    assert!(
        with("exit 1").pair(&format!("{flags} --retries 1")).gives("20000\n").contains("again without it")
    );
    dir.write("hosts", "-oProxyCommand=x\n").pair("--on k --hosts hosts").fails(&["hosts, line 1"]);
}

#[test]
fn a_killed_or_frozen_node_is_named_and_nothing_remains() {
    for (name, words) in [("KILL", "ended before the job did"), ("STOP", "silent")] {
        let dir = prepared();
        let (before, (child, nodes)) = (dir.files(), held(&dir, "-o out/"));
        signal(nodes[1], name);
        let error = finish_with_input_open(child).fails(&[words]);
        assert!(error.starts_with("error: node 1 "), "{error}");
        assert!(!nodes.into_iter().any(is_running));
        assert_eq!(dir.files(), before);
    }
}

#[test]
fn nodes_exit_when_the_launcher_does() {
    for (name, code) in [("KILL", None), ("TERM", Some(143))] {
        let dir = prepared();
        let (before, (child, nodes)) = (dir.files(), held(&dir, "-o out.csv"));
        signal(child.id(), name);
        assert_eq!(finish_with_input_open(child).code, code);
        wait_until("the nodes are gone", || !nodes.iter().copied().any(is_running));
        assert_eq!(dir.files(), before);
    }
}

#[test]
fn a_stalled_output_is_not_taken_for_a_lost_node() {
    let dir = prepared();
    assert_eq!(
        dir.run("spilljoin join l.csv r.csv --on k --processes 2 --node-timeout 2 | (sleep 5; wc -l)")
            .text()
            .trim(),
        "20001"
    );
}

#[test]
fn a_retry_that_could_not_be_right_is_refused_with_the_reason() {
    let dir = prepared();
    let (child, nodes) = held(&dir, "-o out.csv --retries 1");
    signal(nodes[2], "KILL");
    finish_with_input_open(child).fails(&["node 2", "an input was a pipe"]);
    for (flags, reason) in
        [("", "already gone to standard output"), ("--local-inputs", "local inputs are gone")]
    {
        let mut child = dir.start(&format!(
            "l.csv r.csv --on k --processes 2 --retries 1 --memory 64MiB --frames 8 {flags}"
        ));
        await_output(&mut child);
        signal(children(child.id())[1], "KILL");
        finish(child).fails(&["node 1", reason]);
    }
}

#[test]
fn strangers_at_a_nodes_port_neither_join_nor_stall_nor_end_the_job() {
    let dir = prepared();
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    dir.write("hosts", format!("a 127.0.0.1:{port}\nb 127.0.0.1\n"));
    // The first node listens while it waits for its input, so the strangers are there before its peer.
    let mut child = dir.start("- r.csv --on k --count --hosts hosts --launch env");
    wait_until("the node listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    let mut strangers: Vec<_> = (0..40).map(|_| TcpStream::connect(("127.0.0.1", port)).unwrap()).collect();
    strangers[0].write_all(&[0xff; 500]).unwrap();
    strangers[39].write_all(b"GET / HTTP/1.0\r\n\r\n").unwrap();
    feed(&mut child, &inputs().0);
    finish(child).gives("20000\n");
}

#[test]
fn local_processes_listen_on_loopback_only_and_show_nothing_on_their_command_lines() {
    let dir = prepared();
    let mut child = dir.start("- r.csv --on k --count --processes 2");
    assert!(await_listeners(&child, 2).iter().all(|address| address.ip().is_loopback()));
    for node in children(child.id()) {
        assert!(std::fs::read(format!("/proc/{node}/cmdline")).unwrap().ends_with(b"spilljoin\0node\0"));
    }
    feed(&mut child, "k,a\n10000,p\n");
    finish(child).gives("1\n");
}

#[test]
fn forty_processes_start_ten_times_in_a_row_also_with_idle_strangers_connected() {
    const STRANGERS_EACH: usize = 20;
    let left = keyed("k,a", 200, 5, |row| row);
    let right = keyed("k,b", 200, 5, |row| row + 100);
    let expected = oracle::join(&left, &right, 1, "full", false);
    let dir = Dir::with("", &right);
    for run in 0..10 {
        let mut child = dir
            .start("- r.csv --on k --how full --processes 40 --workers 1 --memory 512MiB --node-timeout 120");
        // No node dials before the left input has come, so the strangers are there first.
        let mut strangers = Vec::new();
        if run % 2 == 1 {
            for address in await_listeners(&child, 40) {
                strangers.extend((0..STRANGERS_EACH).map(|_| TcpStream::connect(address).unwrap()));
            }
        }
        feed(&mut child, &left);
        assert_same(&finish(child).table(), &expected, &format!("run {run}"));
    }
}

#[test]
fn a_flood_of_strangers_neither_displaces_peers_nor_uses_up_descriptors() {
    const HELD_OPEN: usize = 100;
    let dir = Dir::with("", "k,b\n1,x\n");
    let line =
        "ulimit -n 64; exec spilljoin join - r.csv --on k --processes 6 --workers 1 --node-timeout 120";
    let mut child = dir.shell(line).spawn().unwrap();
    let first_node = await_listeners(&child, 6)
        .into_iter()
        .find(|address| listening(&children(child.id())[..1]).contains(address));
    let first_node = first_node.unwrap();
    let mut strangers: VecDeque<_> =
        (0..HELD_OPEN).map(|_| TcpStream::connect(first_node).unwrap()).collect();
    feed(&mut child, "k,a\n1,p\n2,q\n");
    let flood = std::thread::spawn(move || {
        for words in [&b""[..], b"SSH-2.0", &[0xff; 200]].into_iter().cycle() {
            match TcpStream::connect_timeout(&first_node, Duration::from_millis(20)) {
                Ok(mut stranger) => {
                    let _ = stranger.write_all(words);
                    strangers.pop_front();
                    strangers.push_back(stranger);
                }
                Err(error) if error.kind() == std::io::ErrorKind::TimedOut => {}
                // The node has all its peers, and has closed its port.
                Err(_) => return,
            }
        }
    });
    finish(child).gives("k,a,b\n1,p,x\n");
    flood.join().unwrap();
}

#[test]
fn hosts_are_launched_eight_at_a_time_and_each_has_the_whole_timeout() {
    let dir = Dir::with("k,a\n1,p\n2,q\n", "k,b\n1,x\n");
    dir.write("hosts", (0..17).map(|host| format!("h{host} 127.0.0.1\n")).collect::<String>());
    // Three waves of launches outlast the timeout, though none does by itself.
    dir.write("launch", "echo 1 >> starting; sleep 2.5; echo -1 >> starting; exec \"$@\"");
    dir.pair("--on k --hosts hosts --launch 'sh launch' --workers 1 --memory 512MiB --node-timeout 6")
        .gives("k,a,b\n1,p,x\n");
    let changes = String::from_utf8(dir.read("starting")).unwrap();
    let starting = changes.lines().scan(0, |count, change| {
        *count += change.parse::<i32>().unwrap();
        Some(*count)
    });
    assert_eq!(starting.max(), Some(8));
}
