//! Where Slurm reaches its nodes. A node's name need not be one that resolves.

use std::collections::HashMap;
use std::io::{self, Read};
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

/// Far more than `scontrol` says about the largest allocation.
const MOST_BYTES: u64 = 64 << 20;

/// The `NodeAddr` of the nodes in a list, by name, as far as `scontrol` tells in time.
pub(super) fn look_up(list: &str, timeout: Duration) -> HashMap<String, String> {
    let answer = ask(list, timeout).inspect_err(|error| tracing::warn!("no answer from scontrol: {error}"));
    parse(&answer.unwrap_or_default())
}

fn ask(list: &str, timeout: Duration) -> io::Result<String> {
    let mut scontrol = Command::new("scontrol")
        .args(["--oneliner", "show", "node", list])
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()?;
    let stdout = scontrol.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?;
    let (sender, answers) = crossbeam_channel::bounded(1);
    let reader = thread::Builder::new().name("scontrol".into()).spawn(move || {
        let mut answer = Vec::new();
        let _ = sender.send(stdout.take(MOST_BYTES).read_to_end(&mut answer).map(|_| answer));
    });
    let answer = reader.and_then(|_| answers.recv_timeout(timeout).map_err(io::Error::other)?);
    let _ = scontrol.kill().and_then(|()| scontrol.wait());
    Ok(String::from_utf8_lossy(&answer?).into_owned())
}

fn parse(answer: &str) -> HashMap<String, String> {
    let name_and_address = |line: &str| {
        let field = |key| line.split_whitespace().find_map(|word| word.strip_prefix(key)).map(String::from);
        field("NodeName=").zip(field("NodeAddr="))
    };
    answer.lines().filter_map(name_and_address).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_line_gives_a_nodes_address() {
        let answer =
            "NodeName=n1 Arch=x86_64 NodeAddr=10.0.0.1 NodeHostName=a OS=Linux 6.1\nNode n2 not found\n";
        assert_eq!(parse(answer), [("n1".into(), "10.0.0.1".into())].into());
    }
}
