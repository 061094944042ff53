//! Where a cluster's processes run, and the commands that start them.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::str::FromStr;
use std::time::Duration;

use crate::error::Error;

/// A job's processes, and how their faults are handled.
#[derive(Clone, Debug)]
pub struct Cluster {
    /// The processes.
    pub nodes: Nodes,
    /// The `spilljoin` that each of them runs.
    pub binary: PathBuf,
    /// Whether the nodes must have the build of the launcher's own executable.
    pub matches_launcher: bool,
    /// Whether a host that lacks the build is sent it: the launcher's own if that must match, or else the
    /// file that `binary` names on this machine.
    pub sends_binary: bool,
    /// Whether each reads its own files, rather than its share of the same ones.
    pub local_inputs: bool,
    /// How often the job may run again without a lost node.
    pub retries: usize,
    /// The silence after which a node counts as lost.
    pub timeout: Duration,
}

/// A job's processes.
#[derive(Clone, Debug)]
pub enum Nodes {
    /// So many on this machine, on loopback.
    Local(usize),
    /// One on each of these hosts.
    Hosts(Vec<Host>, Launch),
}

/// One line of a hosts file, or one node of an allocation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Host {
    pub(crate) name: String,
    /// What its peers dial, and the port, or zero for a free one.
    pub(crate) address: String,
    pub(crate) port: u16,
    pub(crate) grant: Option<Grant>,
}

/// What a scheduler lets a node use of its host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Grant {
    pub cores: usize,
    /// In bytes. With none, the node goes by what is free, as on any other host.
    pub memory: Option<u64>,
}

impl Host {
    /// Reads a hosts file. Blank lines and comments are passed over.
    pub fn read_file(path: &Path) -> Result<Vec<Host>, Error> {
        let text = std::fs::read_to_string(path)
            .map_err(|source| Error::HostsUnreadable { path: path.into(), source })?;
        let invalid = |line, problem| Error::HostsInvalid { path: path.into(), line, problem };
        let lines = text
            .trim_start_matches('\u{feff}')
            .lines()
            .map(|line| line.split('#').next().unwrap_or("").trim())
            .zip(1..);
        let hosts = lines
            .filter(|(text, _)| !text.is_empty())
            .map(|(text, line)| text.parse().map_err(|problem| invalid(line, problem)));
        let hosts = hosts.collect::<Result<Vec<_>, _>>()?;
        if hosts.is_empty() { Err(invalid(1, "there are no hosts")) } else { Ok(hosts) }
    }

    pub(crate) fn loopback() -> Self {
        Self { name: "localhost".into(), address: "127.0.0.1".into(), port: 0, grant: None }
    }
}

impl std::fmt::Display for Host {
    /// As a line of a hosts file.
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.address.parse() {
            Ok(ip) => write!(f, "{} {}", self.name, SocketAddr::new(ip, self.port)),
            Err(_) => write!(f, "{} {}:{}", self.name, self.address, self.port),
        }
    }
}

impl FromStr for Host {
    type Err = &'static str;

    fn from_str(line: &str) -> Result<Self, Self::Err> {
        let words: Vec<_> = line.split_whitespace().collect();
        // A name goes on a command line, where it must be neither an option nor anything to a shell.
        let plain = |word: &&str| {
            !word.starts_with('-') && word.chars().all(|c| c.is_alphanumeric() || "._-@:/%[]".contains(c))
        };
        if !words.iter().all(plain) {
            return Err("a name starts with a dash, or has a character that no host name has");
        }
        let (name, address) = match words[..] {
            [name] => (name, name.rsplit('@').next().unwrap_or(name)),
            [name, address] => (name, address),
            _ => return Err("there are more than two words"),
        };
        let (address, port) =
            match (address.parse::<SocketAddr>(), address.trim_matches(['[', ']']).parse::<IpAddr>()) {
                (Ok(socket), _) => (socket.ip().to_string(), socket.port()),
                (_, Ok(ip)) => (ip.to_string(), 0),
                _ => match address.split_once(':') {
                    Some((host, port)) => {
                        (host.into(), port.parse().map_err(|_| "the port is not a number up to 65535")?)
                    }
                    None => (address.into(), 0),
                },
            };
        Ok(Self { name: name.into(), address, port, grant: None })
    }
}

/// The words that come before a program to run it on a host.
#[derive(Clone, Debug)]
pub struct Launch {
    words: Vec<String>,
    /// The command must not see the launcher's variables whose names start with one of these.
    hidden_prefixes: &'static [&'static str],
}

/// The status with which ssh exits when it fails itself, as opposed to the program on the host.
const SSH_FAILED: i32 = 255;

impl Launch {
    /// `ssh`, which must never ask for anything.
    pub fn ssh(timeout: Duration) -> Self {
        let option = format!("ConnectTimeout={}", timeout.as_secs().max(1));
        Self::new(&["ssh", "-o", "BatchMode=yes", "-o", &option, "{host}"], &[])
    }

    pub(crate) fn new(words: &[&str], hidden_prefixes: &'static [&'static str]) -> Self {
        Self { words: words.iter().map(|&word| word.into()).collect(), hidden_prefixes }
    }

    /// Whether this status says that the command did not get as far as the host.
    pub(crate) fn never_arrived(&self, status: ExitStatus) -> bool {
        self.uses_shell() && status.code() == Some(SSH_FAILED)
    }

    /// ssh joins its arguments and gives them to a shell; other prefixes pass them on as they are.
    fn uses_shell(&self) -> bool {
        self.words.iter().any(|word| Path::new(word).file_name().is_some_and(|name| name == "ssh"))
    }

    pub(crate) fn command(&self, host: &Host, binary: &Path) -> Command {
        let mut words = self.words.iter().map(|word| word.replace("{host}", &host.name));
        let mut command = Command::new(words.next().unwrap_or_default());
        command.args(words);
        for (name, _) in std::env::vars_os() {
            if self
                .hidden_prefixes
                .iter()
                .any(|prefix| name.as_encoded_bytes().starts_with(prefix.as_bytes()))
            {
                command.env_remove(name);
            }
        }
        let binary = if binary.to_string_lossy().starts_with('-') {
            Path::new(".").join(binary)
        } else {
            binary.into()
        };
        if self.uses_shell() {
            command.arg(&*shell_words::quote(&binary.to_string_lossy()));
        } else {
            command.arg(binary);
        }
        command
    }
}

impl FromStr for Launch {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let words = shell_words::split(text).map_err(|_| "a quote is not closed")?;
        let mut launch = Self { words, hidden_prefixes: &[] };
        if launch.uses_shell() && !text.contains("{host}") {
            launch.words.push("{host}".into());
        }
        if launch.words.is_empty() { Err("expected a command, such as 'ssh {host}'") } else { Ok(launch) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_gives_a_name_an_address_and_a_port() {
        let lines = [
            ("me@a.example", ("me@a.example", "a.example", 0)),
            ("a b:7000", ("a", "b", 7000)),
            ("a [::1]:7000", ("a", "::1", 7000)),
            ("a ::1", ("a", "::1", 0)),
        ];
        for (line, expected) in lines {
            let host: Host = line.parse().unwrap();
            assert_eq!((&*host.name, &*host.address, host.port), expected);
        }
        for line in ["-oProxyCommand=x", "a;b", "$(a)", "a b c", "a b:port"] {
            assert!(line.parse::<Host>().is_err(), "{line}");
        }
    }

    #[test]
    fn the_binary_is_quoted_only_for_a_remote_shell() {
        let words = |launch: &str| {
            let command =
                launch.parse::<Launch>().unwrap().command(&"a".parse().unwrap(), Path::new("/my bin/$x"));
            command.get_args().map(|word| word.to_str().unwrap().to_owned()).collect::<Vec<_>>()
        };
        assert_eq!(words("ssh -p 22"), ["-p", "22", "a", "'/my bin/$x'"]);
        assert_eq!(words("ip netns exec {host}"), ["netns", "exec", "a", "/my bin/$x"]);
    }
}
