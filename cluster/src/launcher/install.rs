//! The launcher's side of `install.sh`, which puts the binary on a host and starts the node from it.
//!
//! The script goes to the standard input of a bare `sh`, so nothing depends on how a launch command quotes.

use crate::builds::Executable;

/// The program that is launched to run the script.
pub(super) const SHELL: &str = "sh";
const SCRIPT: &str = include_str!("install.sh");
/// How the script's lines start. A word and any details follow, with tabs between them.
const PREFIX: &str = "spilljoin-install\t";

/// The script with its arguments. The braces make the shell read all of it before it runs any, so that it
/// takes nothing that follows for commands.
pub(super) fn script(executable: &Executable) -> String {
    let machine = spilljoin_platform::system_and_processor();
    let arguments = shell_words::join([&executable.build.checksum, &executable.bytes.to_string(), &machine]);
    format!("{{\nset -- {arguments}\n{SCRIPT}}}\n")
}

/// What the script says.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// It has got further.
    Progress,
    WantsBinary,
    /// It has given up, and exits once it has cleaned up.
    Refused(Refusal),
}

/// Why a host cannot get the binary or run it. The text follows the node's name.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Refusal {
    #[error(
        "is {found}, but this build of spilljoin is for {wanted}; install the same version there, built for \
         that host, and name it with --remote-binary"
    )]
    OtherMachine { found: String, wanted: String },
    #[error(
        "has no sha256sum, shasum or openssl to check spilljoin with; install one, or copy the binary there \
         and name it with --remote-binary"
    )]
    NoChecksumTool,
    #[error(
        "will not keep spilljoin in {dir}, which is not a private directory ({found}); remove it, or make it \
         a directory of your own with mode 700"
    )]
    NotPrivate { dir: String, found: String },
    #[error("cannot store spilljoin in {dir}: {cause}; make room, or set XDG_CACHE_HOME on that host")]
    CannotStore { dir: String, cause: String },
    #[error("got only {received} of spilljoin's {bytes} bytes; check the connection and the launch command")]
    CutShort { received: String, bytes: String },
    #[error(
        "got a copy of spilljoin with the wrong checksum; the launch command must pass standard input through \
         unchanged"
    )]
    Altered,
    #[error(
        "may not run programs from {dir}, which is probably mounted noexec; set XDG_CACHE_HOME on that host to \
         another directory"
    )]
    NoExec { dir: String },
    #[error(
        "cannot run this build of spilljoin, and probably has another C library: {cause}; build spilljoin on \
         the host with the oldest one, and launch the job with that build"
    )]
    CannotRun { cause: String },
}

impl Step {
    /// Reads a line, if it is one of the script's.
    pub fn parse(line: &str) -> Option<Self> {
        let mut fields = line.strip_prefix(PREFIX)?.split('\t');
        let mut next = || fields.next().unwrap_or("").trim().replace(char::is_control, "");
        Some(Self::Refused(match &*next() {
            "progress" => return Some(Self::Progress),
            "wants-binary" => return Some(Self::WantsBinary),
            "other-machine" => Refusal::OtherMachine { found: next(), wanted: next() },
            "no-checksum-tool" => Refusal::NoChecksumTool,
            "not-private" => Refusal::NotPrivate { dir: next(), found: next() },
            "cannot-store" => Refusal::CannotStore { dir: next(), cause: next() },
            "cut-short" => Refusal::CutShort { received: next(), bytes: next() },
            "altered" => Refusal::Altered,
            "noexec" => Refusal::NoExec { dir: next() },
            "cannot-run" => Refusal::CannotRun { cause: next() },
            _ => return None,
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_refusal_in_the_script_is_understood() {
        let code = SCRIPT.lines().filter(|line| !line.trim_start().starts_with('#'));
        let words: Vec<_> = code.filter_map(|line| line.split_once("refuse ")?.1.split(' ').next()).collect();
        assert!(words.len() >= 8);
        for word in words {
            assert!(matches!(Step::parse(&format!("{PREFIX}{word}\n")), Some(Step::Refused(_))), "{word}");
        }
    }

    #[test]
    fn details_lose_their_control_characters_and_other_lines_are_passed_over() {
        let refusal = Refusal::CannotStore { dir: "/a b".into(), cause: "[1mfull".into() };
        let line = format!("{PREFIX}cannot-store\t/a b\t\x1b[1mfull\r\n");
        assert_eq!(Step::parse(&line), Some(Step::Refused(refusal)));
        assert_eq!(Step::parse("Welcome\n"), None);
    }
}
