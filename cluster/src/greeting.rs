//! A node's first line: `spilljoin-node VERSION [PLATFORM CHECKSUM]`.
//!
//! Every release starts it in the same way, so any two can tell that their versions differ.

use crate::builds::{Build, Executable};
use crate::protocol::{GREETING, VERSION};

/// Set for a node whose build nobody will compare, which spares it reading its whole executable.
pub(crate) const SKIP_CHECKSUM: &str = "SPILLJOIN_NODE_SKIPS_CHECKSUM";

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Greeting {
    pub version: String,
    /// Absent if it was not wanted, or if the node may run its executable but not read it.
    pub build: Option<Build>,
}

impl Greeting {
    pub fn own() -> Self {
        let is_wanted = std::env::var_os(SKIP_CHECKSUM).is_none();
        let executable = is_wanted.then(Executable::own).and_then(Result::ok);
        Self { version: VERSION.into(), build: executable.map(|executable| executable.build) }
    }

    pub fn parse(line: &str) -> Option<Self> {
        let mut words = line.strip_prefix(GREETING)?.split_whitespace().map(String::from);
        let version = words.next()?;
        let build = words.next().zip(words.next()).map(|(platform, checksum)| Build { platform, checksum });
        Some(Self { version, build })
    }
}

impl std::fmt::Display for Greeting {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{GREETING}{}", self.version)?;
        match &self.build {
            Some(Build { platform, checksum }) => write!(f, " {platform} {checksum}"),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_greeting_reads_back_and_so_does_an_older_one() {
        let own = Greeting::own();
        assert_eq!(own.build.as_ref().unwrap().checksum.len(), 64);
        assert_eq!(Greeting::parse(&format!("{own}\r\n")), Some(own));
        let older = Greeting { version: "0.1.0/4".into(), build: None };
        assert_eq!(Greeting::parse("spilljoin-node 0.1.0/4\n"), Some(older));
        assert_eq!(Greeting::parse("Welcome to spilljoin-node 1\n"), None);
    }
}
