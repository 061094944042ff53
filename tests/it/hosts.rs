//! Three hosts in network namespaces, reached with `ip netns exec` and through real sshds.

use std::ops::Deref;
use std::process::Child;

use crate::cluster::finish_with_input_open;
use crate::harness::{Dir, await_output, feed, finish, is_spilling, keyed, signal, wait_until};
use crate::network::{Network, hide_binary};
use crate::oracle::{self, assert_same};

const ROWS: usize = 60_000;

#[derive(Clone, Copy, PartialEq)]
enum Launch {
    Netns,
    Ssh,
}

/// A network, and the way in which a launcher in its hub reaches the hosts.
struct Hosts {
    network: Network,
    launch: Launch,
}

impl Deref for Hosts {
    type Target = Network;

    fn deref(&self) -> &Network {
        &self.network
    }
}

fn inputs() -> (String, String) {
    (keyed("k,a", ROWS, 100, |row| row), keyed("k,b", ROWS, 100, |row| row + ROWS / 3))
}

impl Hosts {
    fn new(launch: Launch) -> Self {
        Self::prepared(launch, |_| "true".into())
    }

    /// Each host runs a command before its sshd starts.
    fn prepared(launch: Launch, command: impl Fn(usize) -> String) -> Self {
        let (left, right) = inputs();
        let mut network = Network::new(Dir::with(left, right));
        let prefix = network.prefix.clone();
        let script = format!(
            "set -e; ssh-keygen -q -t ed25519 -N '' -f key; mkdir -p /run/sshd
             for i in 0 1 2; do
                 echo {prefix}$i 10.77.0.1$i >> hosts
                 printf 'Host {prefix}%s\\n HostName 10.77.0.1%s\\n' $i $i >> ssh_config
             done
             printf 'Host *\\n IdentityFile %s/key\\n StrictHostKeyChecking no\\n UserKnownHostsFile /dev/null\\n LogLevel ERROR\\n' $PWD >> ssh_config
             mkdir bin; printf '#!/bin/sh\\nexec %s -F %s/ssh_config \"$@\"\\n' $(which ssh) $PWD > bin/ssh; chmod +x bin/ssh"
        );
        network.dir.run(&script).ok();
        for host in (0..3).filter(|_| launch == Launch::Ssh) {
            let options = "-f /dev/null -h $PWD/key -o AuthorizedKeysFile=$PWD/key.pub -o StrictModes=no -o PidFile=none -o UsePAM=yes";
            let cache = format!("-o SetEnv=XDG_CACHE_HOME=$PWD/cache{host}");
            network.serve(host, &format!("{}; exec /usr/sbin/sshd -D {options} {cache}", command(host)));
            wait_until("sshd listens", || {
                network.dir.run(&format!("ip netns exec {prefix}{host} ss -ltn")).text().contains(":22 ")
            });
        }
        Self { network, launch }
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

fn on_both(test: impl Fn(&Hosts)) {
    [Launch::Netns, Launch::Ssh].into_iter().for_each(|launch| test(&Hosts::new(launch)));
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
fn hosts_that_lack_the_binary_are_sent_it_once_over_ssh() {
    let (network, (left, right)) = (Hosts::prepared(Launch::Ssh, |_| hide_binary()), inputs());
    let expected = oracle::join(&left, &right, 1, "full", false);
    for is_first in [true, false] {
        let ended = finish(network.start("l.csv r.csv --how full"));
        let recipients = format!(" to {0}0, {0}1, {0}2\n", network.prefix);
        assert_eq!(ended.stderr.ends_with(&recipients), is_first, "{}", ended.stderr);
        assert_eq!(ended.stderr.is_empty(), !is_first, "{}", ended.stderr);
        assert_same(&ended.table(), &expected, "");
    }
    network
        .dir
        .run("for i in 0 1 2; do cmp $(which spilljoin) cache$i/spilljoin/*/spilljoin || exit; done")
        .ok();
}

#[test]
#[ignore = "needs root, iproute2 and openssh-server"]
fn a_cache_that_is_full_or_mounted_noexec_is_a_clear_error() {
    for (option, words, files) in [("size=1m", "No space left on device", 0), ("noexec", "mounted noexec", 1)]
    {
        let mount = format!("{}; mkdir cache1; mount -t tmpfs -o {option} none cache1", hide_binary());
        let network =
            Hosts::prepared(Launch::Ssh, |host| if host == 1 { mount.clone() } else { "true".into() });
        finish(network.start("l.csv r.csv")).fails(&["node 1", words, "XDG_CACHE_HOME"]);
        let list = format!("ip netns exec {0}hub bin/ssh {0}1 find $PWD/cache1 -type f", network.prefix);
        assert_eq!(network.dir.run(&list).text().lines().count(), files);
    }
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
    let network = Hosts::new(Launch::Netns);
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
    let network = Hosts::new(Launch::Netns);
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

#[test]
#[ignore = "needs root and iproute2"]
fn rows_are_compressed_on_a_slow_link_and_not_on_loopback() {
    let (left, right) = (keyed("k,a", 200_000, 200, |row| row), keyed("k,b", 100_000, 200, |row| 2 * row));
    let dir = Dir::with(&left, &right);
    let expected = oracle::join(&left, &right, 1, "inner", false);
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/workloads/bench/namespaces");
    let share_on_wire = |start: &str| {
        let ended =
            dir.run(&format!("{start} l.csv r.csv --on k --workers 1 --memory 128MiB --report report.json"));
        assert_same(&ended.table(), &expected, start);
        let report = dir.report();
        let sent = |node: usize| report["processes"][node]["network_bytes_sent"].as_f64().unwrap();
        (sent(0) + sent(1)) / report["exchange"]["bytes_sent"].as_f64().unwrap()
    };
    assert!(share_on_wire(&format!("'{script}' 2 20mbit spilljoin join")) < 0.6);
    assert!(share_on_wire("spilljoin join --processes 2") > 0.7);
}
