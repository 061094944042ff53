//! Three hosts: network namespaces on a bridge.
//!
//! The bridge is in a fourth namespace, the hub, so no traffic touches the machine's own.

use std::path::Path;
use std::process::Child;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::harness::{BINARY, Dir, is_running};

/// The hub's address is 10.77.0.100, and those of the hosts `0`, `1` and `2` are 10.77.0.10 and onwards.
pub struct Network {
    pub dir: Dir,
    /// The namespaces are this and `0`, `1`, `2` and `hub`.
    pub prefix: String,
    servers: Vec<Child>,
}

impl Network {
    pub fn new(dir: Dir) -> Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let prefix = format!("sj{}-{}-", std::process::id(), MADE.fetch_add(1, Relaxed));
        let script = format!(
            "set -e; ip netns add {prefix}hub; hub='ip -n {prefix}hub'; $hub link set lo up
             $hub link add name bridge0 type bridge; $hub addr add 10.77.0.100/24 dev bridge0; $hub link set bridge0 up
             for i in 0 1 2; do
                 ip netns add {prefix}$i; own=\"ip -n {prefix}$i\"
                 $hub link add port$i type veth peer name eth0 netns {prefix}$i; $hub link set port$i master bridge0 up
                 $own addr add 10.77.0.1$i/24 dev eth0; $own link set eth0 up; $own link set lo up
             done"
        );
        let network = Self { dir, prefix, servers: Vec::new() };
        network.dir.run(&script).ok();
        network
    }

    /// Runs a shell's commands in a namespace, with mounts and a host name of their own, until the network
    /// is dropped. What they print goes to `servers.log`.
    pub fn serve(&mut self, namespace: impl std::fmt::Display, commands: &str) {
        let line = format!(
            "exec ip netns exec {}{namespace} unshare --mount --uts bash -ec \"$COMMANDS\" >> servers.log 2>&1",
            self.prefix
        );
        self.servers.push(self.dir.shell(&line).env("COMMANDS", commands).spawn().unwrap());
    }

    /// Every process in a namespace, all of which this test started.
    fn processes(&self, namespace: impl std::fmt::Display) -> Vec<u32> {
        let listed = self.dir.run(&format!("ip netns pids {}{namespace}", self.prefix)).stdout;
        String::from_utf8_lossy(&listed).lines().filter_map(|pid| pid.parse().ok()).collect()
    }

    /// The process of the node that runs on a host.
    pub fn node(&self, host: usize) -> Option<u32> {
        let is_node = |pid: &u32| {
            let line = std::fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap_or_default();
            line.split_once('\0')
                .is_some_and(|(program, rest)| program.ends_with("spilljoin") && rest == "node\0")
        };
        self.processes(host).into_iter().filter(is_node).find(|&pid| is_running(pid))
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        let left = ["0", "1", "2", "hub"].into_iter().flat_map(|namespace| self.processes(namespace));
        let left: Vec<_> = left.map(|pid| pid.to_string()).collect();
        self.dir.run(&format!(
            "kill -9 {}; for n in 0 1 2 hub; do ip netns delete {}$n; done",
            left.join(" "),
            self.prefix
        ));
        for server in &mut self.servers {
            let _ = server.kill().and_then(|()| server.wait());
        }
    }
}

/// A command for [`Network::serve`], after which the host lacks the binary under test.
pub fn hide_binary() -> String {
    format!("mount -t tmpfs none '{}'", Path::new(BINARY).parent().unwrap().display())
}
