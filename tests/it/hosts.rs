//! Three hosts: network namespaces on a bridge, reached with `ip netns exec` and through real sshds.
//!
//! The bridge and the launcher are in a fourth namespace, so no traffic touches the machine's own.

use std::process::Child;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::cluster::finish_with_input_open;
use crate::harness::{Dir, await_output, feed, finish, is_running, is_spilling, keyed, signal, wait_until};
use crate::oracle::{self, assert_same};

const ROWS: usize = 60_000;

#[derive(Clone, Copy, PartialEq)]
enum Launch {
    Netns,
    Ssh,
}

struct Network {
    dir: Dir,
    /// The namespaces are this and `0`, `1`, `2` and `hub`.
    prefix: String,
    launch: Launch,
    servers: Vec<Child>,
}

fn inputs() -> (String, String) {
    (keyed("k,a", ROWS, 100, |row| row), keyed("k,b", ROWS, 100, |row| row + ROWS / 3))
}

impl Network {
    fn new(launch: Launch) -> Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let (prefix, (left, right)) =
            (format!("sj{}-{}-", std::process::id(), MADE.fetch_add(1, Relaxed)), inputs());
        let mut network =
            Self { dir: Dir::with(left, right), prefix: prefix.clone(), launch, servers: Vec::new() };
        let script = format!(
            "set -e; ip netns add {prefix}hub; hub='ip -n {prefix}hub'
             $hub link add name bridge0 type bridge; $hub addr add 10.77.0.100/24 dev bridge0; $hub link set bridge0 up
             ssh-keygen -q -t ed25519 -N '' -f key; mkdir -p /run/sshd
             for i in 0 1 2; do
                 ip netns add {prefix}$i; own=\"ip -n {prefix}$i\"
                 $hub link add port$i type veth peer name eth0 netns {prefix}$i; $hub link set port$i master bridge0 up
                 $own addr add 10.77.0.1$i/24 dev eth0; $own link set eth0 up; $own link set lo up
                 echo {prefix}$i 10.77.0.1$i >> hosts
                 printf 'Host {prefix}%s\\n HostName 10.77.0.1%s\\n' $i $i >> ssh_config
             done
             printf 'Host *\\n IdentityFile %s/key\\n StrictHostKeyChecking no\\n UserKnownHostsFile /dev/null\\n LogLevel ERROR\\n' $PWD >> ssh_config
             mkdir bin; printf '#!/bin/sh\\nexec %s -F %s/ssh_config \"$@\"\\n' $(which ssh) $PWD > bin/ssh; chmod +x bin/ssh"
        );
        network.dir.run(&script).ok();
        for host in (0..3).filter(|_| launch == Launch::Ssh) {
            let options = "-f /dev/null -h $PWD/key -o AuthorizedKeysFile=$PWD/key.pub -o StrictModes=no -o PidFile=none -o UsePAM=yes";
            let server = network
                .dir
                .shell(&format!(
                    "exec ip netns exec {prefix}{host} /usr/sbin/sshd -D {options} >/dev/null 2>&1"
                ))
                .spawn();
            network.servers.push(server.unwrap());
            wait_until("sshd listens", || {
                network.dir.run(&format!("ip netns exec {prefix}{host} ss -ltn")).text().contains(":22 ")
            });
        }
        network
    }

    fn start(&self, arguments: &str) -> Child {
        // Without --launch it is `ssh`, which here is the real one with this network's keys.
        let launch = if self.launch == Launch::Netns { "--launch 'ip netns exec {host}'" } else { "" };
        let flags = format!(
            "--on k --hosts hosts {launch} --frames 8 --spill-dir spill --node-timeout 4 --memory 64MiB"
        );
        self.dir
            .shell(&format!(
                "PATH=$PWD/bin:$PATH exec ip netns exec {}hub spilljoin join {arguments} {flags}",
                self.prefix
            ))
            .spawn()
            .unwrap()
    }

    /// Every process in a host's namespace, all of which this test started.
    fn processes(&self, host: usize) -> Vec<u32> {
        let listed = self.dir.run(&format!("ip netns pids {}{host}", self.prefix)).stdout;
        String::from_utf8_lossy(&listed).lines().filter_map(|pid| pid.parse().ok()).collect()
    }

    fn node(&self, host: usize) -> Option<u32> {
        let is_node = |pid: &u32| {
            std::fs::read(format!("/proc/{pid}/cmdline"))
                .is_ok_and(|line| line.ends_with(b"spilljoin\0node\0"))
        };
        self.processes(host).into_iter().filter(is_node).find(|&pid| is_running(pid))
    }

    fn await_spilling(&self, host: usize) -> u32 {
        wait_until("the node spills", || self.node(host).is_some_and(|node| is_spilling(node, &self.dir)));
        self.node(host).unwrap()
    }

    /// A join that waits for more of a piped left input, which it builds on or probes with.
    fn held(&self, build: &str) -> Child {
        let mut child = self.start(&format!("- r.csv --build {build} -o out/"));
        feed(&mut child, &inputs().0);
        child
    }

    /// Has a host's packets pass through a rule of nftables.
    fn filter(&self, host: usize, rule: &str) {
        let chain = |hook| format!("chain {hook} {{ type filter hook {hook} priority 0; {rule}; }}");
        self.dir
            .run(&format!(
                "ip netns exec {}{host} nft 'table inet test {{ {}; {}; }}'",
                self.prefix,
                chain("input"),
                chain("output")
            ))
            .ok();
    }

    #[track_caller]
    fn assert_lost(&self, child: Child, host: usize) {
        let error = finish_with_input_open(child).fails(&[]);
        assert!(error.starts_with(&format!("error: node {host} ({}{host})", self.prefix)), "{error}");
        wait_until("no node is left", || (0..3).all(|host| self.node(host).is_none()));
        assert_eq!(self.dir.run("ls -A spill; test ! -e out").text(), "");
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        let left: Vec<_> = (0..3).flat_map(|host| self.processes(host)).map(|pid| pid.to_string()).collect();
        self.dir.run(&format!(
            "kill -9 {}; for n in 0 1 2 hub; do ip netns delete {}$n; done",
            left.join(" "),
            self.prefix
        ));
        self.servers.iter_mut().for_each(|server| _ = server.wait());
    }
}

fn on_both(test: impl Fn(&Network)) {
    [Launch::Netns, Launch::Ssh].into_iter().for_each(|launch| test(&Network::new(launch)));
}

#[test]
#[ignore = "needs root, iproute2 and openssh-server"]
fn three_hosts_give_the_right_rows_whatever_the_paths_look_like() {
    let (left, right) = inputs();
    on_both(|network| {
        network
            .dir
            .write("a b;$(x).csv", &left)
            .run("cp $(which spilljoin) bin/spilljoin; mv bin/spilljoin 'my $bin'")
            .ok();
        let found =
            finish(network.start("'a b;$(x).csv' r.csv --how full --remote-binary \"$PWD\"/'my $bin'"))
                .table();
        assert_same(&found, &oracle::join(&left, &right, 1, "full", false), "");
    });
}

#[test]
#[ignore = "needs root, iproute2 and openssh-server"]
fn a_node_killed_during_build_probe_or_output_is_named() {
    on_both(|network| {
        for build in ["left", "right"] {
            let child = network.held(build);
            signal(network.await_spilling(1), "KILL");
            network.assert_lost(child, 1);
        }
        let mut child = network.start("l.csv r.csv");
        await_output(&mut child);
        signal(network.node(2).unwrap(), "KILL");
        network.assert_lost(child, 2);
    });
}

#[test]
#[ignore = "needs root, iproute2 and openssh-server"]
fn a_frozen_node_is_named_and_does_not_remain() {
    on_both(|network| {
        let child = network.held("left");
        signal(network.await_spilling(2), "STOP");
        network.assert_lost(child, 2);
    });
}

#[test]
#[ignore = "needs root, iproute2, openssh-server and nftables"]
fn a_node_that_is_cut_off_is_named_and_exits() {
    on_both(|network| {
        let child = network.held("left");
        network.await_spilling(1);
        network.filter(1, "drop");
        network.assert_lost(child, 1);
    });
}

#[test]
#[ignore = "needs root, iproute2 and openssh-server"]
fn a_node_with_the_wrong_secret_is_not_let_in() {
    let network = Network::new(Launch::Netns);
    // The launcher's first order to the last host has a digit of the secret changed on the way.
    let relay = "import os, re, sys\nwhile data := os.read(0, 65536):\n    \
                 os.write(1, re.sub(rb'(\"secret\":\\[\\d*)(\\d)', lambda m: m[1] + (b'1' if m[2] == b'0' else b'0'), data))";
    let wrapper = "#!/bin/bash\nif ip addr | grep -q 10.77.0.12; then exec spilljoin node < <(python3 relay.py); fi\nexec spilljoin node\n";
    network.dir.write("relay.py", relay).write("wrapper", wrapper).run("chmod +x wrapper").ok();
    network.assert_lost(network.start("l.csv r.csv --remote-binary ./wrapper -o out/"), 2);
}

#[test]
#[ignore = "needs root, iproute2, openssh-server and nftables"]
fn a_retry_without_a_lost_node_gives_the_exact_result() {
    let (left, right) = inputs();
    on_both(|network| {
        // The host's link carries enough for the job to get going, and then nothing.
        network.filter(1, "quota over 1 mbytes drop");
        let ended =
            finish(network.start("l.csv r.csv --how full --retries 1 -o out.csv --report report.json")).ok();
        assert!(
            ended.stderr.starts_with("note: node 1 ") && ended.stderr.contains("again without it"),
            "{}",
            ended.stderr
        );
        let found = crate::harness::table(&String::from_utf8(network.dir.read("out.csv")).unwrap());
        assert_same(&found, &oracle::join(&left, &right, 1, "full", false), "");
        assert_eq!(network.dir.report()["processes"].as_array().unwrap().len(), 2);
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn the_cap_holds_behind_a_slow_link() {
    let network = Network::new(Launch::Netns);
    network.dir.write("l.csv", keyed("k,a", 400_000, 300, |_| 7));
    network.filter(0, "limit rate over 60 mbytes/second drop");
    finish(network.start("l.csv r.csv --how left --exchange hash --build left -o out/ --report report.json"))
        .ok();
    let report = network.dir.report();
    assert_eq!(report["rows"]["output"], 400_000);
    assert!(
        report["processes"]
            .as_array()
            .unwrap()
            .iter()
            .all(|process| process["peak_memory"].as_u64().unwrap() <= 64 << 20)
    );
}
